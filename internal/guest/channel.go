package guest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/swtee/swtee/ipc"
)

// errRebooted ends the exchange with a guest that has gone.
var errRebooted = errors.New("the guest has rebooted")

// A request is one frame from the guest.
type request struct {
	command uint32 // if the framing has one
	payload []byte
	boot    *guestBoot
}

// A service is the protocol of one port.
type service interface {
	readHeader(io.Reader) (command, size uint32, _ error)
	frame(command uint32, reply []byte) []byte
	maxRequest() uint32
	// answer returns the payload of the reply, or why there is none.
	answer(context.Context, request) ([]byte, error)
	// refuse returns the payload that reports a failure. A request that was too
	// large has no payload of its own here.
	refuse(request, error) []byte
}

// A channel serves one port.
type channel struct {
	name    string
	port    Port
	service service
	// bootloader marks a port that is used while the TEE is being power-cycled. Nothing
	// orders such a request and the news of the reboot, so it is always answered.
	bootloader bool
	// sharedWith, if not nil, is a HAL that has its frames on the bootloader's port.
	sharedWith service

	log     *slog.Logger
	reboots *reboots
	awake   *sync.RWMutex // held for reading, except while the guest keeps the port waiting

	boot    *guestBoot // which sent the bytes read last
	fromHAL bool       // the frame in hand is not the bootloader's

	leftovers leftovers
}

// serve returns when the port is closed.
func (c *channel) serve() error {
	c.boot = c.reboots.current.Load()
	for {
		c.awake.RLock()
		err := c.exchange()
		c.awake.RUnlock()
		if err != nil && !errors.Is(err, errRebooted) {
			return err
		}
	}
}

// readHeader begins a frame, and returns the service that it is for.
func (c *channel) readHeader() (_ service, command, size uint32, err error) {
	c.fromHAL = !c.bootloader
	var start [4]byte
	if _, err := io.ReadFull(c, start[:]); err != nil {
		return nil, 0, 0, err
	}
	service := c.service
	if c.sharedWith != nil && startsCBORFrame(start) {
		service, c.fromHAL = c.sharedWith, true
		if c.dropRestIfLeftOver() {
			return nil, 0, 0, errRebooted
		}
	}
	command, size, err = service.readHeader(io.MultiReader(bytes.NewReader(start[:]), c))
	return service, command, size, err
}

func (c *channel) exchange() error {
	service, command, size, err := c.readHeader()
	if err != nil {
		return err
	}
	r := request{command: command}
	if limit := service.maxRequest(); size > limit {
		// The reply goes first, since that many bytes may never come.
		if err := c.reply(service, r, nil, ipc.ErrTooBig.With("%d bytes, and the limit is %d", size, limit)); err != nil {
			return err
		}
		_, err := io.CopyN(io.Discard, c, int64(size))
		return err
	}
	r.payload = make([]byte, size)
	defer clear(r.payload) // it may hold a password
	if _, err := io.ReadFull(c, r.payload); err != nil {
		return err
	}
	r.boot = c.boot
	life := c.reboots.life
	if c.fromHAL {
		life = c.boot.life
		select {
		case <-c.boot.powered:
		case <-life.Done():
			return errRebooted
		}
	}
	ctx, cancel := context.WithTimeout(life, callTimeout)
	defer cancel()
	answer, err := service.answer(ctx, r)
	defer clear(answer)
	if errors.Is(err, ipc.ErrClosed) {
		time.Sleep(dyingPause)
	}
	if life.Err() != nil {
		return errRebooted
	}
	return c.reply(service, r, answer, err)
}

// reply sends the answer, or if there is a failure, the service's way to say so.
func (c *channel) reply(service service, r request, answer []byte, failure error) error {
	if failure != nil {
		c.log.Warn("a request of the guest failed", "cause", failure)
		answer = service.refuse(r, failure)
	}
	frame := service.frame(r.command, answer)
	defer clear(frame)
	for rest := frame; len(rest) > 0; {
		if err := c.await(c.port.Out, room); err != nil {
			return err
		}
		n, err := c.writeNow(rest)
		if err != nil {
			return err
		}
		rest = rest[n:]
	}
	return nil
}

func (c *channel) writeNow(p []byte) (int, error) {
	c.reboots.mu.Lock()
	defer c.reboots.mu.Unlock()
	if c.fromHAL && c.boot.life.Err() != nil {
		return 0, errRebooted
	}
	c.noteReply()
	return writeNow(c.port.Out, p)
}

// Read returns errRebooted, and no bytes, before the first bytes of a new boot.
// Half a request from the last boot is thereby forgotten.
func (c *channel) Read(p []byte) (int, error) {
	if err := c.await(c.port.In, input); err != nil {
		return 0, err
	}
	c.reboots.mu.Lock()
	defer c.reboots.mu.Unlock()
	c.reboots.catchUp()
	if boot := c.reboots.current.Load(); boot != c.boot {
		c.boot = boot
		if c.fromHAL || !c.leftovers.mayBeBootloaders {
			return 0, errRebooted
		}
	}
	n, err := readNow(c.port.In, p)
	c.noteRead(n)
	// Otherwise input that has just been read could keep this port's place in the order.
	c.reboots.catchUp()
	return n, err
}

// await lets a suspend go ahead while the guest keeps the port waiting.
func (c *channel) await(file *os.File, event int16) error {
	if has(file, event) {
		return nil
	}
	c.awake.RUnlock()
	defer c.awake.RLock()
	return await(file, event)
}
