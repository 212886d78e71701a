package ipc

import (
	"context"
	"errors"
	"sync"
	"time"
)

const maxClientChannels = 16

// A Client makes calls to one port. It is safe for concurrent use: it opens
// channels as it needs them, up to 16, keeps them for later calls, and replaces
// those whose server has gone. It never sends a request twice.
type Client struct {
	dial    Dialer
	dialect Dialect
	timeout time.Duration
	turns   chan struct{}
	buffers buffers // for requests

	mu     sync.Mutex
	idle   []*Conn
	amend  amender // that of its channels
	closed bool
}

// NewClient returns a client that has not connected yet.
func NewClient(dial Dialer, dialect Dialect) *Client {
	return &Client{dial: dial, dialect: dialect, turns: make(chan struct{}, maxClientChannels)}
}

// Close hangs up. Calls in flight finish first.
func (c *Client) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.idle {
		conn.Close()
	}
	c.idle, c.closed = nil, true
	return nil
}

// Call sends a request and returns its reply, or the server's refusal as an error.
func Call[Reply any](ctx context.Context, c *Client, request Request[Reply]) (Reply, error) {
	began := time.Now()
	reply, err := call(ctx, c, request)
	if err == nil {
		return reply, nil
	}
	c.mu.Lock()
	amend := c.amend
	c.mu.Unlock()
	if amend != nil {
		err = amend(ctx, began, err)
	}
	return reply, err
}

func call[Reply any](ctx context.Context, c *Client, request Request[Reply]) (Reply, error) {
	var reply Reply
	code := int64(request.Op().Code)
	sent, err := marshalMessageInto(c.buffers.borrow(), message[any]{code, request})
	if err != nil {
		return reply, err
	}
	defer c.buffers.giveBack(sent)
	received, why, err := c.exchange(ctx, sent)
	if err != nil {
		return reply, err
	}
	defer clear(received)
	body, err := c.unwrap(received, code)
	if err != nil && why.Text != "" {
		return reply, causedError{err, why}
	}
	if err != nil {
		return reply, err
	}
	err = body.Decode(&reply)
	return reply, err
}

func (c *Client) unwrap(received []byte, code int64) (Item, error) {
	var outer message[Item]
	if err := Unmarshal(received, &outer); err != nil {
		return Item{}, err
	}
	outer.Body.lenient = c.dialect.native()
	if outer.Number != 0 {
		return Item{}, c.dialect.explain(outer.Number, outer.Body)
	}
	success := new(message[Item])
	var err error
	if c.dialect.Optional {
		err = outer.Body.Decode(&success)
	} else {
		err = outer.Body.Decode(success)
	}
	if err != nil {
		return Item{}, err
	}
	if success == nil || success.Number != code {
		return Item{}, ErrMalformed.With("the reply is not to operation %#x", code)
	}
	return success.Body, nil
}

// Exchange sends one raw message and returns the raw reply. After [ErrClosed],
// the server may or may not have acted on it.
func (c *Client) Exchange(ctx context.Context, request []byte) ([]byte, error) {
	reply, _, err := c.exchange(ctx, request)
	return reply, err
}

func (c *Client) exchange(ctx context.Context, request []byte) ([]byte, cause, error) {
	if c.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.timeout)
		defer cancel()
	}
	if ctx.Err() != nil {
		return nil, cause{}, context.Cause(ctx)
	}
	select {
	case c.turns <- struct{}{}:
		defer func() { <-c.turns }()
	case <-ctx.Done():
		return nil, cause{}, context.Cause(ctx)
	}
	for {
		conn, reused, err := c.take(ctx)
		if err != nil {
			return nil, cause{}, err
		}
		if reply, why, redial, err := c.exchangeOn(ctx, conn, reused, request); !redial {
			return reply, why, err
		}
	}
}

// exchangeOn makes a call on a channel, and gives that back. It asks for another if
// the channel had been idle and its server was gone before the request left.
func (c *Client) exchangeOn(ctx context.Context, conn *Conn, reused bool, request []byte) (reply []byte, why cause, redial bool, err error) {
	ctx, done := conn.limitCall(ctx)
	defer done()
	stop := conn.watch(ctx)
	conn.dialer.occupy(1)
	defer conn.dialer.occupy(-1)
	err = conn.write(request)
	tooBig := errors.Is(err, ErrTooBig)
	redial = err != nil && !tooBig && reused && ctx.Err() == nil
	if !redial && !tooBig {
		// Even if the write failed: a server that hangs up says why first.
		reply, err = conn.read()
	}
	if conn.tap != nil {
		conn.tap(request, reply)
	}
	healthy := err == nil || tooBig
	if err == nil {
		var lost error
		why, lost = c.askCause(conn, reply) // the refusal stands without its cause
		healthy = lost == nil
	}
	uninterrupted := stop()
	c.give(conn, uninterrupted && healthy)
	return reply, why, redial, explain(ctx, err)
}

func (c *Client) take(ctx context.Context) (conn *Conn, reused bool, err error) {
	c.mu.Lock()
	closed := c.closed
	if last := len(c.idle) - 1; last >= 0 {
		conn, c.idle = c.idle[last], c.idle[:last]
	}
	c.mu.Unlock()
	switch {
	case closed:
		return nil, false, ErrClosed
	case conn != nil:
		return conn, true, nil
	}
	conn, err = c.dial(ctx)
	return conn, false, err
}

func (c *Client) give(conn *Conn, healthy bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.amend = conn.amend
	if healthy && !c.closed {
		c.idle = append(c.idle, conn)
	} else {
		conn.Close()
	}
}
