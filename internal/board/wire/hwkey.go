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

// A ForgetAnchorRequest gives up a counter that storage has never followed.
type ForgetAnchorRequest struct{}

// Op implements [ipc.Request].
func (ForgetAnchorRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 9, Name: "forget"} }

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

// BindingPort is where hwkey answers the platform. While the device runs, it takes only
// a [FinishUpdateRequest]. A request that changes the binding is answered once the new
// one is stored. The port also takes a [ReadAnchorRequest].
const BindingPort = "swtee.binding"

// A FinishUpdateRequest says that the boot has succeeded. The reply is whether that has
// changed the binding, as the first boot on new PCR values does.
type FinishUpdateRequest struct{}

// Op implements [ipc.Request].
func (FinishUpdateRequest) Op() ipc.Op[bool] { return ipc.Op[bool]{Code: 10, Name: "finishUpdate"} }

// A RebindRequest seals the root secret to the present values of PCRs, and to those
// that are expected.
type RebindRequest struct {
	PCRs         []int
	Expected     []ExpectedPCR
	Any, KeepOld bool
	// Commit insists that the board is on the values that were expected, and Cancel that it is not.
	Commit, Cancel bool
	// Anchor changes the anchor for the storage that has made so many Commits.
	Anchor  AnchorChange
	Commits uint64
}

// An AnchorChange is what a rebind does to the anchor.
type AnchorChange uint8

// A new anchor takes the place of any other.
const (
	KeepAnchor AnchorChange = iota
	NewAnchor
	NoAnchor
)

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
type FreeAnchorRequest struct {
	Former bool // the one that the device had before a rebind
}

// Op implements [ipc.Request].
func (FreeAnchorRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 8, Name: "freeAnchor"} }
