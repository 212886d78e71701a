package authtoken

import "github.com/swtee/swtee/ipc"

// KeyMint holds the token key, and serves trusted apps on two ports. Apps reach
// them through tee.Env.
const (
	// KeyPort answers a [KeyRequest], for listed apps only: whoever has the key
	// can unlock every user's keys.
	KeyPort = "com.android.trusty.keymaster.secure"
	// CheckPort answers a [CheckRequest], for any trusted app.
	CheckPort = "swtee.token-check"
)

// ErrRefused means that a token is forged, stale or from another boot.
var ErrRefused = &ipc.Error{Kind: "authtoken.refused", Cause: "auth token refused", Remedy: "authenticate again"}

// A KeyRequest asks for this boot's token key.
type KeyRequest struct{}

// Op implements [ipc.Request].
func (KeyRequest) Op() ipc.Op[Key] { return ipc.Op[Key]{Code: 1, Name: "getTokenKey"} }

// A CheckRequest asks whether a token's MAC is good.
type CheckRequest struct{ Token Token }

// Op implements [ipc.Request].
func (CheckRequest) Op() ipc.Op[bool] { return ipc.Op[bool]{Code: 1, Name: "checkToken"} }
