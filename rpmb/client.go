package rpmb

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
)

// readBatch is the most frames that rpmb_dev and storageproxyd carry.
const readBatch = 8

// Client reads and writes a device through a [Transport] that it does not
// trust. It is safe for concurrent use, and runs one operation at a time.
// A device should have one writing Client at a time.
type Client struct {
	mu        sync.Mutex
	transport Transport
	key       Key
	signer    *signer
	request   []Frame

	keyed    bool   // the device has proved that it holds the key
	counter  uint32 // the highest value that it has proved
	settled  bool   // our own write produced counter, and nothing is signed for it
	rollback error  // once set, the answer to everything
}

// NewClient returns a client for the device behind t. It sends nothing yet.
func NewClient(t Transport, key Key) *Client {
	return &Client{transport: t, key: key, signer: newSigner(key)}
}

// ProgramKey gives the key to a device that has none, and returns nil once the
// device has proved that it holds it. Repeating it is harmless; a device with
// another key gives [ErrAuthentication].
//
// The key travels in the clear, and a hostile transport can ask for it by
// faking [ErrNoKey]. Call ProgramKey only during first-time set-up.
func (c *Client) ProgramKey(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.readCounter(ctx); !errors.Is(err, ErrNoKey) {
		return err
	}
	reply, err := c.exchange(ctx, []Frame{{Type: RequestProgramKey, KeyMAC: c.key}, {Type: RequestResult}}, 1)
	if err != nil {
		return fmt.Errorf("program RPMB key: %w", err)
	}
	// That reply has no MAC, so it only serves to explain a failure.
	if err := c.readCounter(ctx); err != nil {
		return fmt.Errorf("program RPMB key (answered %v): %w", reply[0].Result, err)
	}
	return nil
}

// Counter returns the device's write counter: 0xFFFFFFFF if it has expired.
func (c *Client) Counter(ctx context.Context) (uint32, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.readCounter(ctx); err != nil {
		return 0, err
	}
	return c.counter, nil
}

func (c *Client) readCounter(ctx context.Context) error {
	reply, err := c.query(ctx, Frame{Type: RequestCounter}, ResponseCounter, 1)
	if err != nil {
		return fmt.Errorf("read RPMB counter: %w", err)
	}
	switch now := reply[0].Counter; {
	case now < c.counter:
		c.settled = false
		c.rollback = fmt.Errorf("%w, from %d to %d", ErrRollback, c.counter, now)
	case now > c.counter:
		c.settled, c.counter = false, now
	}
	return c.rollback
}

// Read returns count blocks from address on. It works on an unsettled client,
// but a write that was held back may then still change those blocks.
func (c *Client) Read(ctx context.Context, address, count int) ([]Block, error) {
	if err := checkRange(address, count); err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	blocks := make([]Block, 0, count)
	for len(blocks) < count {
		reply, err := c.read(ctx, address+len(blocks), min(readBatch, count-len(blocks)))
		if err != nil {
			return nil, err
		}
		for i := range reply {
			blocks = append(blocks, reply[i].Data)
		}
	}
	return blocks, nil
}

func (c *Client) read(ctx context.Context, address, count int) ([]Frame, error) {
	reply, err := c.query(ctx, Frame{Type: RequestRead, Address: uint16(address)}, ResponseRead, count)
	if err != nil {
		return nil, fmt.Errorf("read RPMB at block %d: %w", address, err)
	}
	return reply, nil
}

// Size returns how many blocks the device has. It takes 16 reads.
func (c *Client) Size(ctx context.Context) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	low, high := 1, MaxBlocks
	for low < high {
		probe := (low + high) / 2
		switch _, err := c.read(ctx, probe, 1); {
		case err == nil:
			low = probe + 1
		case errors.Is(err, refusal(ResultAddressFailure)):
			high = probe
		default:
			return 0, err
		}
	}
	return low, nil
}

// Settle reads the counter and writes zeros to the scratch block, which uses
// up the one counter value for which a held-back write could still be valid.
// Once it returns nil, what Read returns changes only by this client's writes.
//
// Its errors match [ErrUnsettled], and it may be tried again. If the error also
// matches [ErrExpired], no write will land any more and reads are final.
func (c *Client) Settle(ctx context.Context, scratch int) error {
	if err := checkRange(scratch, 1); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.settled = false
	err := c.readCounter(ctx)
	if err == nil {
		err = c.write(ctx, scratch, []Block{{}})
	}
	if err != nil {
		return unsettled{err}
	}
	return nil
}

// Write stores 1 to [MaxWriteBlocks] blocks at address, all or none. (rpmb_dev
// takes at most 7; eMMC takes 1, 2 or 32.)
//
// It is refused with [ErrUnsettled] until Settle has succeeded. A write that
// does not provably succeed, whatever the device seems to say, gives an error
// that matches ErrUnsettled too, and Settle is needed again.
func (c *Client) Write(ctx context.Context, address int, blocks ...Block) error {
	if len(blocks) < 1 || len(blocks) > MaxWriteBlocks {
		return fmt.Errorf("RPMB write of %d blocks, want 1 to %d", len(blocks), MaxWriteBlocks)
	}
	if err := checkRange(address, len(blocks)); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.rollback != nil:
		return unsettled{c.rollback}
	case !c.settled && c.counter != maxCounter:
		return ErrUnsettled
	}
	if err := c.write(ctx, address, blocks); err != nil {
		return unsettled{err}
	}
	return nil
}

// write signs blocks for the current counter value, and leaves the client
// settled only if the device proves that this value is spent.
func (c *Client) write(ctx context.Context, address int, blocks []Block) error {
	c.settled = false
	if c.counter == maxCounter {
		return ErrExpired
	}
	c.request = c.request[:0]
	for i := range blocks {
		c.request = append(c.request, Frame{
			Type: RequestWrite, Data: blocks[i],
			Counter: c.counter, Address: uint16(address), Count: uint16(len(blocks)),
		})
	}
	c.signer.sign(c.request)
	c.request = append(c.request, Frame{Type: RequestResult})
	reply, err := c.exchange(ctx, c.request, 1)
	if err == nil {
		err = c.confirm(reply, address)
	}
	if err != nil {
		return fmt.Errorf("write RPMB at block %d: %w", address, err)
	}
	c.counter++
	c.settled = true
	return nil
}

// confirm returns nil if reply proves the success of the write in flight.
func (c *Client) confirm(reply []Frame, address int) error {
	if err := c.authenticate(reply); err != nil {
		return err
	}
	switch f := &reply[0]; {
	case f.Type != ResponseWrite || int(f.Address) != address:
		return errOtherRequest()
	case f.Result.code() != ResultOK && f.Result&ResultExpired != 0:
		return ErrExpired // true even if replayed: expiry is for good
	case f.Result.code() != ResultOK:
		return refusal(f.Result)
	case f.Counter != c.counter+1:
		return errOtherRequest()
	}
	return nil
}

// query sends a request under a fresh nonce and returns its successful reply.
func (c *Client) query(ctx context.Context, request Frame, want Type, replies int) ([]Frame, error) {
	rand.Read(request.Nonce[:])
	c.request = append(c.request[:0], request)
	reply, err := c.exchange(ctx, c.request, replies)
	if err != nil {
		return nil, err
	}
	if err := c.authenticate(reply); err != nil {
		return nil, err
	}
	for i := range reply {
		switch f := &reply[i]; {
		case f.Type != want || f.Nonce != request.Nonce || f.Address != request.Address:
			return nil, errOtherRequest()
		case f.Result.code() != ResultOK:
			return nil, refusal(f.Result.code())
		}
	}
	return reply, nil
}

func (c *Client) exchange(ctx context.Context, request []Frame, replies int) ([]Frame, error) {
	if c.rollback != nil {
		return nil, c.rollback
	}
	reply, err := c.transport.Exchange(ctx, request, replies)
	if err == nil && len(reply) != replies {
		return nil, fmt.Errorf("%w: it has %d frames, want %d", ErrAuthentication, len(reply), replies)
	}
	return reply, err
}

func (c *Client) authenticate(reply []Frame) error {
	switch {
	case c.signer.verify(reply):
		c.keyed = true
		return nil
	case reply[0].Result.code() == ResultOK:
		return fmt.Errorf("%w: its MAC is wrong", ErrAuthentication)
	case reply[0].Result.code() != ResultNoKey:
		return fmt.Errorf("%w: it claims the result %q, and its MAC is wrong", ErrAuthentication, reply[0].Result)
	case c.keyed:
		// Not ErrNoKey, which would invite sending the key to whoever said so.
		return fmt.Errorf("%w: the device held the key before, and now claims to have none", ErrAuthentication)
	}
	return ErrNoKey
}

func errOtherRequest() error {
	return fmt.Errorf("%w: it answers another request", ErrAuthentication)
}

func checkRange(address, count int) error {
	if address < 0 || count < 0 || count > MaxBlocks-address {
		return fmt.Errorf("RPMB range of %d blocks at %d is outside 0 to %d", count, address, MaxBlocks-1)
	}
	return nil
}

// refusal is a failure code under a valid MAC.
type refusal Result

func (r refusal) Error() string { return "device answered " + Result(r).String() }

// unsettled is ErrUnsettled with its cause. The cause unwraps first, so that
// its hint is the one that errors.As finds.
type unsettled struct{ cause error }

func (u unsettled) Error() string   { return ErrUnsettled.Error() + ": " + u.cause.Error() }
func (u unsettled) Unwrap() []error { return []error{u.cause, ErrUnsettled} }
