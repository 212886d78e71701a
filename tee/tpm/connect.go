package tpm

import (
	"context"

	"github.com/swtee/swtee/tee/tpm/internal/transport"
)

// Kind is a way to reach a TPM.
type Kind = transport.Kind

// The kinds of TPM, as a [Spec] spells them.
const (
	Embedded = transport.Embedded // a child that runs the simulator linked into this program
	Swtpm    = transport.Swtpm    // a child swtpm
	Unix     = transport.Unix     // a running swtpm, on a Unix socket
	TCP      = transport.TCP      // a running swtpm, on a TCP port
	Device   = transport.Device   // a kernel TPM device
	MSSim    = transport.MSSim    // a running reference simulator, on its two TCP ports
)

// A Spec names a TPM by its Kind and Address: an absolute path for Unix and Device,
// HOST:PORT for TCP and MSSim, and otherwise nothing. Specs are comparable, the zero Spec
// means unset, and as text a Spec is what [ParseSpec] reads.
type Spec = transport.Spec

// ParseSpec reads embedded, swtpm, unix:PATH, tcp:HOST:PORT or device[:PATH].
// It makes paths absolute, so that a stored Spec works from any directory.
// The device is /dev/tpmrm0 unless named.
//
// It also reads the forms of tpm2-tools: swtpm:path=PATH, swtpm:host=HOST,port=PORT
// and mssim:host=HOST,port=PORT, in which the host is localhost and the port 2321
// unless named.
func ParseSpec(text string) (Spec, error) { return transport.ParseSpec(text) }

// OpenOptions are needed only to run a child TPM, or a guard. Dir is the folder for a child's
// state, and Create lets it make a new one. Embedded returns the command for a process that
// calls [Serve], and Guard that for one that calls [Guard].
type OpenOptions = transport.OpenOptions

// A Conn is a connection to a TPM, with the methods Send and Close that go-tpm needs. It is
// safe for concurrent use.
type Conn = transport.Conn

// Open connects to a TPM, first running it if it is a child, and checks that it answers. The
// context covers the life of the connection. The caller must still close it.
func Open(ctx context.Context, spec Spec, opts OpenOptions) (*Conn, error) {
	return transport.Open(ctx, spec, opts)
}

// A Simulator is a TPM in this process's memory: Send runs a command, and NV returns the
// non-volatile memory. It lets a program supply the embedded TPM without this package linking any C.
type Simulator = transport.Simulator

// Serve is the body of an embedded TPM's process. It gives powerOn the memory kept in dir, or
// nil to have a new TPM manufactured, and then answers [Open] until the connection closes.
func Serve(dir string, create bool, powerOn func(nv []byte) (Simulator, error)) error {
	return transport.Serve(dir, create, powerOn)
}

// Guard is the body of a guard's process. It relays commands until [Open]'s side closes or
// dies, and then flushes what those commands left loaded.
func Guard() error { return transport.Guard() }
