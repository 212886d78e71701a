package wire

import (
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
)

// StorageAdminPort is where storage answers the platform.
const StorageAdminPort = "swtee.storage.admin"

// A StorageStatusRequest asks after storage's health.
type StorageStatusRequest struct{}

// Op implements [ipc.Request].
func (StorageStatusRequest) Op() ipc.Op[securestorage.Status] {
	return ipc.Op[securestorage.Status]{Code: 1, Name: "status"}
}

// A UsageRequest asks which apps have files.
type UsageRequest struct{}

// Op implements [ipc.Request].
func (UsageRequest) Op() ipc.Op[[]securestorage.Usage] {
	return ipc.Op[[]securestorage.Usage]{Code: 4, Name: "usage"}
}

// A DeleteAppRequest removes all of an app's files.
type DeleteAppRequest struct{ UUID ipc.UUID }

// Op implements [ipc.Request].
func (DeleteAppRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 5, Name: "deleteApp"} }

// A CatchUpRequest ends storage's part in a boot: see [securestorage.Service.CatchUp].
type CatchUpRequest struct{}

// Op implements [ipc.Request].
func (CatchUpRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 6, Name: "catchUp"} }

// A ReboundRequest has storage ask hwkey for the binding's history again, and note it.
type ReboundRequest struct{}

// Op implements [ipc.Request].
func (ReboundRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 9, Name: "rebound"} }

// An AnchorFailedRequest is answered at once: see [securestorage.Service.AnchorFailed].
type AnchorFailedRequest struct{}

// Op implements [ipc.Request].
func (AnchorFailedRequest) Op() ipc.Op[bool] { return ipc.Op[bool]{Code: 8, Name: "anchorFailed"} }

// An InspectRequest is the one request of storage that was started to inspect.
type InspectRequest struct{}

// An Inspection is what [securestorage.Inspect] returned.
type Inspection struct {
	Standing securestorage.Standing
	Problem  *ipc.Error
}

// Op implements [ipc.Request].
func (InspectRequest) Op() ipc.Op[Inspection] { return ipc.Op[Inspection]{Code: 7, Name: "inspect"} }

// A WriteFault is something that can happen to an RPMB write.
type WriteFault string

// Package device describes each.
const (
	FailWrite   WriteFault = "fail"
	LoseWrite   WriteFault = "lose"
	ReplayWrite WriteFault = "replay"
	CutPower    WriteFault = "power-cut"
	StopWrites  WriteFault = "off"
)

// An ArmRequest makes a fault strike the Nth write from now. The zero request
// disarms all.
type ArmRequest struct {
	Fault WriteFault
	Nth   int
	ID    int // for the [StruckRequest]
}

// Op implements [ipc.Request]. The reply is the ID of a fault that was armed for the
// same write, and now is not, or else zero.
func (ArmRequest) Op() ipc.Op[int] { return ipc.Op[int]{Code: 2, Name: "armFault"} }

// An ExpireRequest wears out the emulated chip's write counter.
type ExpireRequest struct{}

// Op implements [ipc.Request].
func (ExpireRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 3, Name: "expireCounter"} }
