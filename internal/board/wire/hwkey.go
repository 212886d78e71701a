package wire

import (
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
)

// StorageUUID is that of the storage app, as in Trusty.
func StorageUUID() ipc.UUID { return ipc.MustUUID("cea8706d-6cb4-49f3-b994-29e0e478bd29") }

// AnchorPort is where hwkey tells storage what it can trust: the TPM's NV counter,
// and the history of the binding.
const AnchorPort = "swtee.anchor"

// An OpenAnchorRequest is answered with the counter's index.
type OpenAnchorRequest struct {
	Create bool // make the counter, or finish making it
}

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

// These are named here for hwkey, which does not import secure storage.
type (
	// Lineage is the history of the binding.
	Lineage = securestorage.Lineage
	// Move is a recovery that gave the device a new anchor.
	Move = securestorage.Move
)

// A LineageRequest asks for the history of the binding.
type LineageRequest struct{}

// Op implements [ipc.Request].
func (LineageRequest) Op() ipc.Op[Lineage] { return ipc.Op[Lineage]{Code: 4, Name: "lineage"} }

// BindingPort is where hwkey answers the platform, on a stopped device only. A
// request that changes the binding is answered once the new one is stored. The port
// also takes a [ReadAnchorRequest].
const BindingPort = "swtee.binding"

// A RebindRequest seals the root secret to the present values of PCRs, and to the
// Expected ones.
type RebindRequest struct {
	PCRs     []int
	Expected []ExpectedPCR
	// NewAnchor, in a recovery, replaces a lost anchor for the storage that has made
	// so many Commits.
	NewAnchor bool
	Commits   uint64
}

// An ExpectedPCR is a register's value after an update, in hexadecimal.
type ExpectedPCR struct {
	Number int
	Value  string
}

// Op implements [ipc.Request].
func (RebindRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 5, Name: "rebind"} }

// An AddRecoveryKeyRequest is answered with a key that works beside any earlier one.
type AddRecoveryKeyRequest struct{}

// Op implements [ipc.Request].
func (AddRecoveryKeyRequest) Op() ipc.Op[string] {
	return ipc.Op[string]{Code: 6, Name: "addRecoveryKey"}
}

// A SettleRecoveryKeyRequest ends the earlier keys if the new one was delivered, and
// otherwise the new one.
type SettleRecoveryKeyRequest struct{ Delivered bool }

// Op implements [ipc.Request].
func (SettleRecoveryKeyRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 7, Name: "settleRecoveryKey"}
}

// A FreeAnchorRequest deletes the counter from the TPM.
type FreeAnchorRequest struct{}

// Op implements [ipc.Request].
func (FreeAnchorRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 8, Name: "freeAnchor"} }
