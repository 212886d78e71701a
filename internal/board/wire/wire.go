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

// PowerPort is the power switch, for storage.
const PowerPort = "swtee.power"

// A CutPowerRequest reboots a lab device. The caller does not live to see the reply.
type CutPowerRequest struct{}

// Op implements [ipc.Request].
func (CutPowerRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 13, Name: "cutPower"} }
