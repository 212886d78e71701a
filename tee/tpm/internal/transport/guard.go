package transport

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	guardedTPMFD = childSocketFD + 1
	// guardMssim, in a guard's environment, says that its TPM is the reference simulator.
	guardMssim = "SWTEE_GUARD_MSSIM"
)

// keepsHandles reports whether what a connection loads outlives it. The
// kernel's resource manager, and the end of a child, take it all away.
func (s Spec) keepsHandles() bool {
	return !s.InStateDir() && (s.Kind != Device || !strings.HasPrefix(filepath.Base(s.Address), "tpmrm"))
}

// A guarded stream leads to the TPM through a process that runs [Guard].
type guarded struct {
	*os.File
	guard *exec.Cmd
}

// Close returns when the guard has let go of the TPM. A guard that must wait for a
// slow command before it can flush is left to finish alone.
func (g guarded) Close() error {
	err := g.File.Close()
	exited := make(chan struct{})
	go func() { // ends with the guard, whose waits all have a limit
		defer close(exited)
		_ = g.guard.Wait() // the connection has met any failure for itself
	}()
	select {
	case <-exited:
	case <-time.After(cleanupTimeout):
	}
	return err
}

// guardWith hands the idle connection over to a guard.
func (c *Conn) guardWith(guard *exec.Cmd) error {
	tpm, err := fileOf(c.stream)
	if err != nil {
		return err
	}
	ours, theirs, err := socketPair()
	if err != nil {
		return err
	}
	defer theirs.Close()
	defer tpm.Close()
	if c.spec.Kind == MSSim {
		guard.Env = append(guard.Environ(), guardMssim+"=1")
	}
	guard.ExtraFiles = []*os.File{theirs, tpm}
	guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of the way of signals for us
	if err := guard.Start(); err != nil {
		ours.Close()
		return fmt.Errorf("starting the TPM's guard: %w", err)
	}
	c.stream.Close()
	c.stream, c.reader = guarded{ours, guard}, newFrameReader(ours)
	return nil
}

func fileOf(s stream) (*os.File, error) {
	if simulator, ok := s.(*mssim); ok {
		s = simulator.stream
	}
	if socket, ok := s.(interface{ File() (*os.File, error) }); ok {
		return socket.File()
	}
	return s.(device).File, nil
}

// Guard is the body of the process that [OpenOptions.Guard] describes. It relays
// commands until [Open]'s side closes or dies, and then flushes what those
// commands left loaded, for which it allows the minute that a command may take.
func Guard() error {
	if err := unix.SetNonblock(guardedTPMFD, true); err != nil {
		return fmt.Errorf("the guard has no TPM: %w", err)
	}
	socket, file := os.NewFile(childSocketFD, "socket"), os.NewFile(guardedTPMFD, "tpm")
	var tpm stream = file
	if info, err := file.Stat(); err == nil && info.Mode()&fs.ModeCharDevice != 0 {
		tpm = device{file}
	}
	if os.Getenv(guardMssim) != "" {
		tpm = newMssim(file)
	}
	ctx, hangUp := context.WithCancel(context.Background())
	defer hangUp()
	commands := make(chan frame, 1)
	go func() { // ends with the process
		defer close(commands)
		defer hangUp()
		for reader := newFrameReader(socket); ; {
			command, err := readFrame(reader)
			if err != nil {
				return
			}
			commands <- command
		}
	}()
	c := newConn(ctx, Spec{}, tpm, nil)
	c.cleanup = commandTimeout
	for command := range commands {
		response, err := c.exchange(command)
		if err == nil {
			_, err = socket.Write(response)
		}
		if err != nil {
			return errors.Join(err, c.Close())
		}
	}
	return c.Close()
}
