package keys

import (
	"context"
	"fmt"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/fingerprintd"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// ErrNeedsAuth refuses a key that needs an authentication for each operation, when
// [Auth] offers none.
var ErrNeedsAuth = &ipc.Error{
	Kind:   "keyuse.needs_auth",
	Cause:  fmt.Sprintf("the key needs authentication for each operation (%s)", wire.ErrKeyUserNotAuthenticated.Name()),
	Remedy: "add --unlock, --finger NAME or --wait-for-finger",
}

// Auth says how the user authenticates as part of a key's use. With the zero
// value, the key relies on an earlier unlock.
type Auth struct {
	Credential  bool   // unlock with the credential
	Finger      string // touch the sensor with this finger
	AwaitFinger bool   // wait until another program touches it
	Interactive bool   // a person is there, so ask for the credential if the key needs it

	AskCredential func(context.Context) (locksettings.Credential, error)
	OnWait        func() // called once the sensor waits for a finger
	LockSettings  *locksettings.Client
	Fingerprintd  *fingerprintd.Client
}

// ByFinger reports whether the sensor is used.
func (a Auth) ByFinger() bool { return a.Finger != "" || a.AwaitFinger }

// authenticator returns the function that authenticates for a challenge. It asks
// for a credential now, before any data is read from the same input.
func (u *Use) authenticator(ctx context.Context, perOperation bool) (func(challenge uint64) error, error) {
	skip := func(uint64) error { return nil }
	types, _ := wire.TagUserAuthType.Get(u.Key.Params())
	needsCredential := perOperation && types&authtoken.Password != 0
	switch {
	case u.Key.Lost: // spend no guess on it; keystore will say why it is lost
		return skip, nil
	case u.Auth.ByFinger():
		return func(challenge uint64) error { return u.authenticateByFinger(ctx, challenge) }, nil
	case u.Auth.Credential, needsCredential && u.Auth.Interactive:
		credential, err := u.Auth.AskCredential(ctx)
		if err != nil {
			return nil, err
		}
		return func(challenge uint64) error {
			_, err := u.Auth.LockSettings.UnlockFor(ctx, u.User, credential, challenge)
			return err
		}, nil
	case perOperation:
		return nil, ErrNeedsAuth
	}
	return skip, nil
}

func (u *Use) authenticateByFinger(ctx context.Context, challenge uint64) error {
	sensor := u.Auth.Fingerprintd
	if challenge != 0 || u.Auth.AwaitFinger { // with no prompt open, the touch unlocks the screen too
		prompt, err := sensor.Authenticate(ctx, u.User, challenge)
		if err != nil {
			return err
		}
		defer prompt.Cancel(ctx)
		if u.Auth.AwaitFinger {
			u.Auth.OnWait()
			_, err := prompt.Wait(ctx)
			return err
		}
	}
	_, err := sensor.Touch(ctx, u.User, u.Auth.Finger)
	return err
}
