package device

import (
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/ipc"
)

// Socket is [deviceclient.Socket].
func Socket(dir, service string) ipc.Dialer { return deviceclient.Socket(dir, service) }

// Connect is [deviceclient.Connect].
func Connect(dir string) *Client { return deviceclient.Connect(dir) }

// These are the types of package deviceclient.
//
//nolint:revive // that package describes each
type (
	Status        = deviceclient.Status
	StorageStatus = deviceclient.StorageStatus
	PolicyInUse   = deviceclient.PolicyInUse
	AppStatus     = deviceclient.AppStatus
	Protection    = deviceclient.Protection
	AppFiles      = deviceclient.AppFiles
	Client        = deviceclient.Client
	Trace         = deviceclient.Trace
	CallFault     = deviceclient.CallFault
	WriteFault    = deviceclient.WriteFault
)

// These are the faults of [deviceclient.Client.BreakWrite].
const (
	FailWrite   = deviceclient.FailWrite
	LoseWrite   = deviceclient.LoseWrite
	ReplayWrite = deviceclient.ReplayWrite
	CutPower    = deviceclient.CutPower
)
