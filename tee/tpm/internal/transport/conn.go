package transport

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

const (
	commandTimeout = time.Minute // a chip can take most of this to make a key
	cleanupTimeout = 2 * time.Second

	// busyTimeout is how long a TPM may be taken up by other work, such as an RSA key.
	busyTimeout = 20 * time.Second
	// A busy TPM is asked again after 1, 2, 4, ... ms, up to 512 ms: busyTimeout in all.
	firstBackoff = time.Millisecond
	maxDoublings = 9
	maxResends   = 48

	// A chip that spares its NV memory may rest this long after a write.
	maxNVRest = 10 * time.Second
)

const hintHeld = "a TPM serves one client at a time; check that no other program holds it"

// A stream carries commands to a TPM: a socket or a device.
type stream interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
}

// A Conn is a connection to a TPM. It implements [transport.TPMCloser] and is
// safe for concurrent use.
type Conn struct {
	spec   Spec
	child  *child // nil unless spec.InStateDir()
	ctx    context.Context
	cancel context.CancelCauseFunc

	mu      sync.Mutex
	stream  stream // nil once closed
	reader  *bufio.Reader
	timeout time.Duration
	backoff time.Duration
	cleanup time.Duration           // how long Close may take to flush
	failed  error                   // why no more commands can be sent
	pending frame                   // the command whose response has not been read
	loaded  map[tpm2.TPMHandle]bool // what this connection loaded and has not flushed
}

func newConn(ctx context.Context, spec Spec, s stream, ch *child) *Conn {
	c := &Conn{
		spec: spec, child: ch, stream: s, reader: newFrameReader(s),
		timeout: commandTimeout, backoff: firstBackoff, cleanup: cleanupTimeout,
		loaded: map[tpm2.TPMHandle]bool{},
	}
	c.ctx, c.cancel = context.WithCancelCause(ctx)
	return c
}

// Send runs one command of at most 4096 bytes and returns the response. It
// waits up to a minute for that, and resends for about 20 seconds while the
// TPM says that it is busy. If the TPM limits its NV writes, it waits as long as
// the TPM asks, up to ten seconds. Any other response code is left
// for the caller to read. Once the connection itself has failed, every Send fails.
func (c *Conn) Send(command []byte) ([]byte, error) {
	if n := len(command); n < headerSize || n > maxFrame || frame(command).size() != uint32(n) {
		return nil, fmt.Errorf("a TPM command of %d bytes must state that size, from %d to %d", n, headerSize, maxFrame)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.failed != nil {
		return nil, c.failed
	}
	var rested time.Duration // for NV writes
	for resends := 0; ; resends++ {
		response, err := c.exchange(command)
		if err != nil {
			c.failed = c.explain(err)
			return nil, c.failed
		}
		rc := response.response()
		if !busy(rc) {
			return response, nil
		}
		pause, patient := c.backoff<<min(resends, maxDoublings), resends < maxResends
		if rc == tpm2.TPMRCNVRate {
			if rested > 0 { // a brief refusal is not worth the question
				pause = max(pause, c.nvRest())
			}
			patient = rested < maxNVRest
			rested += pause
		}
		if !patient {
			return nil, ipc.WithHint(fmt.Errorf("TPM %s stays busy: %w", c.spec, rc), "wait, then try again")
		}
		select {
		case <-time.After(pause):
		case <-c.ctx.Done():
		}
		if c.failed != nil {
			return nil, c.failed
		}
	}
}

// nvRest returns TPM_PT_NV_WRITE_RECOVERY, or zero if the TPM does not say.
func (c *Conn) nvRest() time.Duration {
	milliseconds, _ := tpmcmd.Property(tpmcmd.SendFunc(func(command []byte) ([]byte, error) {
		response, err := c.exchange(command)
		if err != nil {
			c.failed = c.explain(err)
		}
		return response, err
	}), tpm2.TPMPTNVWriteRecovery)
	return min(time.Duration(milliseconds)*time.Millisecond, maxNVRest)
}

func busy(rc tpm2.TPMRC) bool {
	return rc == tpm2.TPMRCRetry || rc == tpm2.TPMRCYielded || rc == tpm2.TPMRCTesting || rc == tpm2.TPMRCNVRate
}

// exchange is a round trip that keeps to the timeout and the context.
func (c *Conn) exchange(command frame) (frame, error) {
	if err := c.ctx.Err(); err != nil {
		return nil, err
	}
	if err := c.stream.SetDeadline(time.Now().Add(c.timeout)); err != nil {
		return nil, err
	}
	interrupted := make(chan struct{})
	stop := context.AfterFunc(c.ctx, func() {
		defer close(interrupted)
		_ = c.stream.SetDeadline(time.Now()) // it worked just above
	})
	response, err := c.roundTrip(command)
	if !stop() {
		<-interrupted // or it could cut short the clean-up in Close
	}
	if err == nil && c.child != nil {
		err = c.child.commit()
	}
	return response, err
}

func (c *Conn) roundTrip(command frame) (frame, error) {
	if _, err := c.stream.Write(command); err != nil {
		return nil, err
	}
	c.pending = slices.Clone(command)
	return c.receive()
}

// receive reads the response to the pending command.
func (c *Conn) receive() (frame, error) {
	response, err := readFrame(c.reader)
	if err != nil {
		return nil, err
	}
	if response.response() == tpm2.TPMRCSuccess {
		c.track(c.pending, response)
	}
	c.pending = nil
	return response, nil
}

// track notes the handle that a successful command loaded or flushed.
func (c *Conn) track(command, response frame) {
	if handle, ok := response.handle(); ok && loadsHandle(command.command()) {
		c.loaded[handle] = true
	}
	if handle, ok := command.handle(); ok && unloadsHandle(command.command()) {
		delete(c.loaded, handle)
	}
}

func unloadsHandle(cc tpm2.TPMCC) bool {
	return cc == tpm2.TPMCCFlushContext || cc == tpm2.TPMCCSequenceComplete
}

func loadsHandle(cc tpm2.TPMCC) bool {
	switch cc {
	case tpm2.TPMCCCreatePrimary, tpm2.TPMCCCreateLoaded, tpm2.TPMCCLoad, tpm2.TPMCCLoadExternal,
		tpm2.TPMCCContextLoad, tpm2.TPMCCStartAuthSession, tpm2.TPMCCHMACStart, tpm2.TPMCCHashSequenceStart:
		return true
	}
	return false
}

// explain turns a failed exchange into what a user needs to know.
func (c *Conn) explain(err error) error {
	switch {
	case c.ctx.Err() != nil:
		return fmt.Errorf("TPM %s: %w", c.spec, context.Cause(c.ctx))
	case c.child != nil:
		return c.child.explain(fmt.Errorf("TPM %s failed: %w%s", c.spec, err, c.child.lastWords()))
	case errors.Is(err, errControlSocket):
		return ipc.WithHint(fmt.Errorf("TPM %s: %w", c.spec, err), "name the socket or port that swtpm was given with --server, not with --ctrl")
	case errors.Is(err, os.ErrDeadlineExceeded):
		return ipc.WithHint(fmt.Errorf("TPM %s gave no answer in %v", c.spec, c.timeout), hintHeld)
	}
	return ipc.WithHint(fmt.Errorf("TPM %s: %w", c.spec, err),
		"check that a TPM 2.0 is running there; for swtpm, name its --server socket, not its --ctrl socket")
}

// Close aborts a Send in progress and releases the TPM. A child TPM is gone
// when it returns. In any other, it flushes what this connection left loaded,
// even after the context has ended. Closing again does nothing.
func (c *Conn) Close() error {
	c.cancel(net.ErrClosed)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stream == nil {
		return nil
	}
	var err error
	if c.child != nil {
		err = c.child.close()
	} else if _, ok := c.stream.(guarded); !ok { // a guard flushes for itself
		if err = c.flushLoaded(); err != nil {
			err = fmt.Errorf("flushing handles from TPM %s: %w", c.spec, err)
		}
	}
	err = errors.Join(err, c.stream.Close())
	c.stream = nil
	return err
}

// flushLoaded cleans up after a caller that was cancelled or died part-way.
// Handles outlive a connection, and a TPM may have room for only three.
func (c *Conn) flushLoaded() error {
	if len(c.loaded) == 0 && (c.pending == nil || !loadsHandle(c.pending.command())) {
		return nil
	}
	if err := c.stream.SetDeadline(time.Now().Add(c.cleanup)); err != nil {
		return err
	}
	if c.pending != nil {
		if _, err := c.receive(); err != nil {
			return err
		}
	}
	direct := tpmcmd.SendFunc(func(command []byte) ([]byte, error) { return c.roundTrip(command) })
	for _, handle := range slices.Sorted(maps.Keys(c.loaded)) {
		// A session or a sequence may have ended by itself.
		if err := tpmcmd.Flush(direct, handle); err != nil && !errors.As(err, new(tpm2.TPMRC)) {
			return err
		}
	}
	return nil
}
