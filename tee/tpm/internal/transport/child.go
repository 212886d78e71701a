package transport

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
)

const (
	childSocketFD = 3
	maxStderr     = 1024
	exitTimeout   = 200 * time.Millisecond // for a failing child to finish saying why
)

// A child is a TPM process and its hold on the state folder.
type child struct {
	lock   *os.File
	work   *workingCopy // swtpm only
	cmd    *exec.Cmd
	stderr headBuffer
	exited chan struct{}
}

func startChild(ctx context.Context, kind Kind, opts OpenOptions) (stream, *child, error) {
	cmd, err := childCommand(kind, opts)
	if err != nil {
		return nil, nil, err
	}
	state := stateFile{opts.Dir, kind}
	lock, err := state.lock(ctx, opts.Create)
	if err != nil {
		return nil, nil, err
	}
	c := &child{lock: lock, cmd: cmd, exited: make(chan struct{})}
	// Checked here for both kinds, so that a refusal keeps its hint.
	image, err := state.load(opts.Create)
	defer clear(image)
	if err == nil && kind == Swtpm {
		c.work, err = checkOut(state, image)
		cmd.Dir = state.workDir()
	}
	var socket *os.File
	if err == nil {
		socket, err = c.start()
	}
	if err != nil {
		return nil, nil, errors.Join(err, c.release())
	}
	return socket, c, nil
}

func childCommand(kind Kind, opts OpenOptions) (*exec.Cmd, error) {
	switch {
	case opts.Dir == "":
		return nil, fmt.Errorf("TPM %s needs a folder for its state", kind)
	case kind == Swtpm:
		return swtpmCommand()
	case opts.Embedded == nil:
		return nil, ipc.WithHint(errors.New("this build has no embedded TPM"),
			"use --tpm swtpm, or a swtee command built with cgo")
	}
	return opts.Embedded(opts.Dir, opts.Create), nil
}

func socketPair() (ours, theirs *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, fmt.Errorf("making the TPM's socket: %w", err)
	}
	if err := unix.SetNonblock(fds[0], true); err != nil { // or deadlines would not work
		return nil, nil, errors.Join(err, unix.Close(fds[0]), unix.Close(fds[1]))
	}
	return os.NewFile(uintptr(fds[0]), "socket"), os.NewFile(uintptr(fds[1]), "socket"), nil
}

// start runs the process and returns our end of its socket.
func (c *child) start() (*os.File, error) {
	ours, theirs, err := socketPair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()

	// The child shares the lock, which so lasts until it too is dead.
	c.cmd.ExtraFiles = []*os.File{theirs, c.lock}
	c.cmd.Stderr = &c.stderr
	c.cmd.WaitDelay = exitTimeout
	c.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	started := make(chan error)
	go c.run(started)
	if err := <-started; err != nil {
		ours.Close()
		return nil, fmt.Errorf("starting the TPM: %w", err)
	}
	return ours, nil
}

func (c *child) run(started chan<- error) {
	// Pdeathsig fires when the thread that forked ends, so keep it to ourselves.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer close(c.exited)
	err := c.cmd.Start()
	started <- err
	if err == nil {
		_ = c.cmd.Wait() // lastWords reports the status
	}
}

// commit makes durable whatever the last command changed. The embedded TPM has
// done so before it answers.
func (c *child) commit() error {
	if c.work == nil {
		return nil
	}
	return c.work.commit()
}

// kill loses nothing, since every answered command is already durable.
func (c *child) kill() {
	_ = c.cmd.Process.Kill() // fails only if it has exited
	<-c.exited
}

// lastWords ends a child that has failed, and returns how it ended and what it
// printed as the tail of a one-line message.
func (c *child) lastWords() string {
	var words string
	select {
	case <-c.exited:
		words = fmt.Sprintf(" (%v)", c.cmd.ProcessState)
	case <-time.After(exitTimeout):
		c.kill()
	}
	if said := strings.Fields(string(c.stderr)); len(said) > 0 {
		words += ": " + strings.Join(said, " ")
	}
	return words
}

// explain adds a remedy to the failure of a child that has ended. Ubuntu confines
// swtpm to a few folders, whatever their permissions.
func (c *child) explain(err error) error {
	if c.work == nil || !strings.Contains(string(c.stderr), "Permission denied") {
		return err
	}
	return ipc.WithHint(err, "AppArmor may be keeping swtpm out of the state directory: move that under your home directory, or add `"+
		c.work.dir+"/** rwk,` to /etc/apparmor.d/local/usr.bin.swtpm and reload the profile")
}

func (c *child) close() error {
	c.kill()
	return c.release()
}

func (c *child) release() error {
	defer c.lock.Close()
	if c.work == nil {
		return nil
	}
	return c.work.remove()
}

// headBuffer keeps the first maxStderr bytes written to it.
type headBuffer []byte

func (b *headBuffer) Write(p []byte) (int, error) {
	*b = append(*b, p[:min(len(p), maxStderr-len(*b))]...)
	return len(p), nil
}
