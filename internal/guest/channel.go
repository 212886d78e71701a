package guest

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/swtee/swtee/ipc"
)

// bootloaderLead is how far a bootloader's request may run ahead of the news that
// the guest has rebooted.
const bootloaderLead = time.Second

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

	log     *slog.Logger
	reboots *reboots
	awake   *sync.RWMutex // held for reading, except while the guest keeps the port waiting

	boot     *guestBoot // which sent the bytes read last
	lastRead time.Time
	writing  sync.Mutex // keeps a reply from slipping past takeBackReplies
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

func (c *channel) exchange() error {
	command, size, err := c.service.readHeader(c)
	if err != nil {
		return err
	}
	r := request{command: command}
	if limit := c.service.maxRequest(); size > limit {
		// The reply goes first, since that many bytes may never come.
		if err := c.reply(r, nil, ipc.ErrTooBig.With("%d bytes, and the limit is %d", size, limit)); err != nil {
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
	life := c.boot.life
	if c.bootloader {
		life = c.reboots.life
	}
	ctx, cancel := context.WithTimeout(life, callTimeout)
	defer cancel()
	answer, err := c.service.answer(ctx, r)
	defer clear(answer)
	if errors.Is(err, ipc.ErrClosed) {
		time.Sleep(dyingPause)
	}
	if life.Err() != nil {
		return errRebooted
	}
	return c.reply(r, answer, err)
}

// reply sends the answer, or if there is a failure, the service's way to say so.
func (c *channel) reply(r request, answer []byte, failure error) error {
	if failure != nil {
		c.log.Warn("a request of the guest failed", "cause", failure)
		answer = c.service.refuse(r, failure)
	}
	frame := c.service.frame(r.command, answer)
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
	c.writing.Lock()
	defer c.writing.Unlock()
	if !c.bootloader && c.boot.life.Err() != nil {
		return 0, errRebooted
	}
	return writeNow(c.port.Out, p)
}

// Read returns errRebooted, and no bytes, before the first bytes of a new boot.
// Half a request from the last boot is thereby forgotten.
func (c *channel) Read(p []byte) (int, error) {
	if err := c.await(c.port.In, input); err != nil {
		return 0, err
	}
	if !c.bootloader {
		c.reboots.catchUp()
	}
	if boot := c.reboots.current.Load(); boot != c.boot {
		c.boot = boot
		if !c.bootloader || boot.began.Sub(c.lastRead) > bootloaderLead {
			return 0, errRebooted
		}
	}
	c.lastRead = time.Now()
	return readNow(c.port.In, p)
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

// takeBackReplies removes what a guest that has gone did not read. Its successor
// would take that for the reply to its own first request.
func (c *channel) takeBackReplies() {
	info, err := c.port.Out.Stat()
	if c.bootloader || err != nil || info.Mode().Type() != fs.ModeNamedPipe {
		return
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	unread := make([]byte, 4096)
	defer clear(unread)
	for {
		if n, _ := readNow(c.port.Out, unread); n == 0 {
			return
		}
	}
}
