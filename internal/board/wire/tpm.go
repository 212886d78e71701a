package wire

import "github.com/swtee/swtee/ipc"

// TPMPort is the TPM driver, for hwkey.
const TPMPort = "swtee.tpm"

// An OpenTPMRequest is answered with the binding as JSON, or nothing for a new device.
type OpenTPMRequest struct{}

// Op implements [ipc.Request].
func (OpenTPMRequest) Op() ipc.Op[[]byte] { return ipc.Op[[]byte]{Code: 1, Name: "open"} }

// A TPMCommandRequest is answered with the TPM's response.
type TPMCommandRequest struct{ Command []byte }

// Op implements [ipc.Request].
func (TPMCommandRequest) Op() ipc.Op[[]byte] { return ipc.Op[[]byte]{Code: 2, Name: "command"} }

// A CloseTPMRequest is answered once NewBinding, if there is one, is durable. No
// key that follows from it may be used before then.
type CloseTPMRequest struct{ NewBinding []byte }

// Op implements [ipc.Request].
func (CloseTPMRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 3, Name: "close"} }

// AnchorPort is the driver for the TPM's NV counter, for storage.
const AnchorPort = "swtee.anchor"

// An OpenAnchorRequest is answered with the counter's index. On a device that is
// being made, it makes the counter.
type OpenAnchorRequest struct{}

// Op implements [ipc.Request].
func (OpenAnchorRequest) Op() ipc.Op[uint32] { return ipc.Op[uint32]{Code: 1, Name: "open"} }

// A ReadAnchorRequest is answered with the counter's value.
type ReadAnchorRequest struct{}

// Op implements [ipc.Request].
func (ReadAnchorRequest) Op() ipc.Op[uint64] { return ipc.Op[uint64]{Code: 2, Name: "read"} }

// A StepAnchorRequest adds one to the counter, and is answered with the new value.
type StepAnchorRequest struct{}

// Op implements [ipc.Request].
func (StepAnchorRequest) Op() ipc.Op[uint64] { return ipc.Op[uint64]{Code: 3, Name: "step"} }
