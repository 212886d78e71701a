// Package wire holds the messages between the platform, which is `swtee serve`,
// and the two apps that stand on its hardware, hwkey and storage.
//
// Both ends are always the same binary, so these may change from release to release.
package wire

import (
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

// Platform is `swtee serve` on the bus. It plays the part of the kernel and its
// drivers, and holds no key.
func Platform() ipc.Identity {
	return ipc.Identity{Name: "platform", UUID: ipc.MustUUID("1c0f5b7e-42d9-4a86-b3e1-7f60a9d2c845")}
}

// RPMBPort is the driver for an outside RPMB device, as storageproxyd is Trusty's.
const RPMBPort = "swtee.rpmb"

// An ExchangeRequest is [rpmb.Transport]'s one call.
type ExchangeRequest struct {
	Frames  []rpmb.Frame
	Replies int
}

// Op implements [ipc.Request].
func (ExchangeRequest) Op() ipc.Op[[]rpmb.Frame] {
	return ipc.Op[[]rpmb.Frame]{Code: 1, Name: "exchange"}
}

// LabPort is where storage tells the platform of a lab's faults.
const LabPort = "swtee.power"

// A StruckRequest says that a fault has struck a write. If that is [CutPower], the
// caller does not live to see the reply.
type StruckRequest struct {
	Fault WriteFault
	ID    int
}

// Op implements [ipc.Request].
func (StruckRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 13, Name: "struck"} }
