// Package transport reaches a TPM, and runs the simulated ones. It runs in swtee serve, which
// relays the commands of package tpm and never learns a secret.
package transport

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"time"

	"github.com/google/go-tpm/tpm2"
	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

const (
	connectTimeout = 5 * time.Second

	tagTPM12 tpm2.TPMST = 0x00C4 // TPM_TAG_RSP_COMMAND
)

// OpenOptions say how to reach a TPM. All but Guard are for one for which
// [Spec.InStateDir] is true.
type OpenOptions struct {
	// Dir is the folder that holds the TPM's state.
	Dir string

	// Create allows a new TPM, and Dir itself, to be made if there is none.
	// State that exists is never replaced, whether it is sound or not.
	Create bool

	// Embedded returns the command for a process that calls [Serve] with dir
	// and create. Open sets its files and process attributes, and starts it.
	// Nil means that this program has no embedded TPM.
	Embedded func(dir string, create bool) *exec.Cmd

	// Guard, if set, returns the command for a process that calls [Guard]. Open
	// puts one before a TPM that has no resource manager. Without it, a program
	// that is killed part-way leaves handles there, and three can fill the TPM.
	Guard func() *exec.Cmd
}

// Open connects to a TPM, first running it if it is a child, and checks that
// it answers. The state of a new TPM is durable when Open returns. The context
// covers the life of the connection: when it ends, so does every [Conn.Send].
// The caller must still call [Conn.Close].
func Open(ctx context.Context, spec Spec, opts OpenOptions) (*Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	var (
		s   stream
		ch  *child
		err error
	)
	switch spec.Kind {
	case Embedded, Swtpm:
		s, ch, err = startChild(ctx, spec.Kind, opts)
	case Unix, TCP:
		s, err = dial(ctx, spec)
	case MSSim:
		s, err = dial(ctx, spec)
		s = newMssim(s)
	case Device:
		s, err = openDevice(ctx, spec.Address)
	default:
		err = ipc.WithHint(fmt.Errorf("invalid TPM %q", spec), hintSpec)
	}
	if err != nil {
		return nil, err
	}
	c := newConn(ctx, spec, s, ch)
	if ch == nil {
		c.timeout = busyTimeout // a socket that another client holds accepts us, and then says nothing
	}
	err = c.startup()
	if errors.Is(err, errPoweredOff) {
		err = c.powerOn()
	}
	if err == nil && opts.Guard != nil && spec.keepsHandles() {
		err = c.guardWith(opts.Guard())
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	c.timeout = commandTimeout
	return c, nil
}

// startup starts a TPM unless it is running. One that is suspended is resumed, since
// starting it afresh would wipe its PCRs.
func (c *Conn) startup() error {
	err := c.startAs(tpm2.TPMSUState)
	if errors.Is(err, tpm2.TPMRCValue) { // it has no state to resume
		return c.startAs(tpm2.TPMSUClear)
	}
	return err
}

// startAs sends TPM2_Startup, which a TPM that is already running declines
// without changing.
func (c *Conn) startAs(kind tpm2.TPMSU) error {
	_, err := tpm2.Startup{StartupType: kind}.Execute(tpmcmd.SendFunc(func(command []byte) ([]byte, error) {
		response, err := c.Send(command)
		if err == nil && frame(response).tag() == tagTPM12 {
			return nil, ipc.WithHint(fmt.Errorf("TPM %s is a TPM 1.2", c.spec), "use a TPM 2.0; swtpm needs --tpm2")
		}
		return response, err
	}))
	if errors.Is(err, tpm2.TPMRCInitialize) {
		return nil
	}
	if errors.Is(err, tpm2.TPMRCFailure) {
		if failure := c.failureMode(); failure != nil {
			return failure
		}
	}
	if errors.As(err, new(tpm2.TPMRC)) {
		return tpmcmd.Error("starting TPM "+c.spec.String(), err)
	}
	return err
}

// failureMode describes a TPM that has found a fault in itself. Such a one still
// answers TPM2_GetTestResult, and a swtpm that was never switched on does not.
func (c *Conn) failureMode() error {
	command := binary.BigEndian.AppendUint16(nil, uint16(tpm2.TPMSTNoSessions))
	command = binary.BigEndian.AppendUint32(command, headerSize)
	response, err := c.Send(binary.BigEndian.AppendUint32(command, uint32(tpm2.TPMCCGetTestResult)))
	if err != nil || frame(response).response() != tpm2.TPMRCSuccess {
		return nil //nolint:nilerr // the caller reports the failure that it has
	}
	maker, _ := tpmcmd.Property(c, tpm2.TPMPTManufacturer)
	name := bytes.Trim(binary.BigEndian.AppendUint32(nil, maker), "\x00 ")
	return ipc.WithHint(fmt.Errorf("TPM %s is in failure mode (maker %q, test result %.64x)", c.spec, name, response[headerSize:]),
		"cut the TPM's power and start it again; if it stays in failure mode, give that result to its maker, and do not clear it")
}

// powerOn starts a simulator that was found switched off.
func (c *Conn) powerOn() error {
	if err := powerOnMssim(c.ctx, c.spec); err != nil {
		return ipc.WithHint(fmt.Errorf("switching on TPM %s: %w", c.spec, err), "the simulator's platform port must be the one after its command port")
	}
	c.failed, c.pending = nil, nil
	return c.startup()
}

func dial(ctx context.Context, spec Spec) (stream, error) {
	address := spec.Address
	if spec.Kind == Unix && len(address) >= len(unix.RawSockaddrUnix{}.Path) {
		// Too long for a socket address; an open file gives it a short name.
		socket, err := os.OpenFile(address, unix.O_PATH, 0)
		if err != nil {
			return nil, dialError(spec, err)
		}
		defer socket.Close()
		address = fmt.Sprintf("/proc/self/fd/%d", socket.Fd())
	}
	network := "tcp"
	if spec.Kind == Unix {
		network = "unix"
	}
	dialer := net.Dialer{Timeout: connectTimeout}
	for deadline := time.Now().Add(connectTimeout); ; time.Sleep(busyPoll) {
		conn, err := dialer.DialContext(ctx, network, address)
		if err == nil {
			return conn, nil
		}
		// EAGAIN means that the socket's queue of waiting clients is full.
		if !errors.Is(err, unix.EAGAIN) || time.Now().After(deadline) {
			return nil, dialError(spec, err)
		}
	}
}

func dialError(spec Spec, err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		err = cause // the wrapper only repeats the address
	}
	if errors.Is(err, unix.EAGAIN) {
		return ipc.WithHint(fmt.Errorf("TPM %s took no new client in %v", spec, connectTimeout), hintHeld)
	}
	err = fmt.Errorf("connecting to TPM %s: %w", spec, err)
	if spec.Kind == MSSim {
		return ipc.WithHint(err, "start the simulator with its command port at that address")
	}
	return ipc.WithHint(err, "start `swtpm socket --tpm2 --flags not-need-init,startup-clear` with its --server at that address")
}
