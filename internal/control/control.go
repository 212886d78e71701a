// Package control says where a device's sockets are, and holds the messages of
// run/control.sock. Package device has its server, and deviceclient its client.
//
// The messages are released: give a new request a new code, and only append to a reply.
package control

import (
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// Port is the control port's name on the bus.
const Port = "swtee.control"

// Done answers a request that has no result.
type Done = struct{}

// A PingRequest is answered at once, even during a reboot.
type PingRequest struct{}

// Op implements [ipc.Request].
func (PingRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 1, Name: "ping"} }

// A StatusRequest asks for the device's [Status].
type StatusRequest struct{}

// Op implements [ipc.Request].
func (StatusRequest) Op() ipc.Op[Status] { return ipc.Op[Status]{Code: 2, Name: "status"} }

// A StopRequest stops the device, perhaps before it is answered.
type StopRequest struct{}

// Op implements [ipc.Request].
func (StopRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 3, Name: "stop"} }

// A TraceRequest collects what has happened since the last one on its channel.
// The first starts the trace, and is answered at once.
type TraceRequest struct{ Last bool }

// A TraceReply answers a [TraceRequest].
type TraceReply struct {
	Events []ipc.Event
	Lost   int
}

// Op implements [ipc.Request].
func (TraceRequest) Op() ipc.Op[TraceReply] { return ipc.Op[TraceReply]{Code: 6, Name: "trace"} }

// A PoliciesRequest asks for the policies that were fixed when the device was made.
type PoliciesRequest struct{}

// Policies answer a [PoliciesRequest].
type Policies struct{ Gatekeeper, Weaver throttle.Policy }

// Op implements [ipc.Request].
func (PoliciesRequest) Op() ipc.Op[Policies] { return ipc.Op[Policies]{Code: 14, Name: "policies"} }

// An AppFilesRequest asks what each app keeps in secure storage.
type AppFilesRequest struct{}

// AppFiles describes what one app keeps in secure storage.
type AppFiles struct {
	Name  string   `json:"name,omitempty"` // empty if the settings no longer have the app
	UUID  ipc.UUID `json:"uuid"`
	Files int      `json:"files"`
	Bytes int64    `json:"bytes"`           // as they count toward the quota
	Quota int64    `json:"quota,omitempty"` // zero for none
}

// Op implements [ipc.Request].
func (AppFilesRequest) Op() ipc.Op[[]AppFiles] { return ipc.Op[[]AppFiles]{Code: 15, Name: "appFiles"} }

// A DeleteAppFilesRequest removes the files of an app that the settings no longer have.
type DeleteAppFilesRequest struct{ UUID ipc.UUID }

// Op implements [ipc.Request].
func (DeleteAppFilesRequest) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 16, Name: "deleteAppFiles"} }
