package wire

import "github.com/swtee/swtee/ipc"

// TPMPort is the TPM driver, for hwkey.
const TPMPort = "swtee.tpm"

// An OpenTPMRequest takes the TPM, until a [CloseTPMRequest] or the channel's end.
type OpenTPMRequest struct{}

// Op implements [ipc.Request].
func (OpenTPMRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 1, Name: "open"} }

// A TPMCommandRequest is answered with the TPM's response.
type TPMCommandRequest struct{ Command []byte }

// Op implements [ipc.Request].
func (TPMCommandRequest) Op() ipc.Op[[]byte] { return ipc.Op[[]byte]{Code: 2, Name: "command"} }

// A CloseTPMRequest lets the TPM go.
type CloseTPMRequest struct{}

// Op implements [ipc.Request].
func (CloseTPMRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 3, Name: "close"} }

// A LoadRecordRequest is answered with the device's tpm.Record, as JSON.
type LoadRecordRequest struct{}

// Op implements [ipc.Request].
func (LoadRecordRequest) Op() ipc.Op[[]byte] { return ipc.Op[[]byte]{Code: 4, Name: "load"} }

// A StoreRecordRequest is answered once the record is durable. Nothing that
// follows from a new record may be used before then.
type StoreRecordRequest struct{ Record []byte }

// Op implements [ipc.Request].
func (StoreRecordRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 5, Name: "store"} }
