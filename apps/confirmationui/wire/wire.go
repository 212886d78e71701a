// Package wire is the protocol of the ConfirmationUI app, in swtee's own dialect.
package wire

import "github.com/swtee/swtee/ipc"

// Port is ConfirmationUI's name on the bus.
const Port = "swtee.confirmationui"

// MaxMessage is the size of the longest message that Android lets a user confirm.
const MaxMessage = 6144

// A SignRequest says that the user has confirmed a message. The reply is the
// token with which KeyMint signs that message under TRUSTED_CONFIRMATION_REQUIRED.
type SignRequest struct{ Message []byte }

// Op implements [ipc.Request].
func (SignRequest) Op() ipc.Op[[32]byte] { return ipc.Op[[32]byte]{Code: 1, Name: "sign"} }
