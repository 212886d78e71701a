package ipc

import (
	"bytes"
	"cmp"
	"context"
	"strings"
	"time"
)

// causeOp asks for the cause of the channel's latest refusal. It is [0x1fff, []], and
// its reply is [cause, remedy], both empty if the latest call was not refused.
const causeOp = 0x1fff

// causeRequest is the one encoding of that request.
const causeRequest = "\x82\x19\x1f\xff\x80"

type cause struct{ Text, Remedy string }

// WithCauses returns a dialer on whose channels a [Client] follows each vague refusal
// (see [Dialect]) with a request for its cause. The error then has the server's own
// text and remedy, and matches what it did before. Use it only with swtee's servers.
func (dial Dialer) WithCauses() Dialer {
	return func(ctx context.Context) (*Conn, error) {
		conn, err := dial(ctx)
		if err != nil {
			return nil, err
		}
		conn.asksCause = true
		return conn, nil
	}
}

// causeOf returns what a server keeps of a handler's error, which may be nil.
func causeOf(err error) cause {
	if err == nil {
		return cause{}
	}
	flat := AsError(err)
	cut := func(text string) string { return strings.ToValidUTF8(text[:min(len(text), maxEventText)], "") }
	return cause{cut(flat.Cause), cut(flat.Remedy)}
}

// tellCause answers a request, if it is for the cause and the dialect has that op.
func (mux *Mux) tellCause(request []byte, latest cause) (reply []byte, ok bool) {
	if mux.Dialect.Vague == nil || string(request) != causeRequest {
		return nil, false
	}
	reply, err := mux.succeed(causeOp, latest)
	return reply, err == nil
}

// askCause returns the cause behind a reply that has just come on conn. A server that
// does not know the op gives none. After an error the channel is of no more use.
func (c *Client) askCause(conn *Conn, reply []byte) (why cause, _ error) {
	const success = "\x82\x00"
	if !conn.asksCause || c.dialect.Vague == nil || bytes.HasPrefix(reply, []byte(success)) {
		return why, nil
	}
	if _, refusal := c.unwrap(reply, causeOp); !c.dialect.Vague(refusal) {
		return why, nil
	}
	if err := conn.write([]byte(causeRequest)); err != nil {
		return why, err
	}
	answer, err := conn.read()
	if err != nil {
		return why, err
	}
	if body, unknown := c.unwrap(answer, causeOp); unknown == nil {
		err = body.Decode(&why)
	}
	return why, err
}

// A causedError is a refusal with its cause. The cause's kind is left out, since it is
// not about this call: storage's closed channel, say, is not the caller's.
type causedError struct {
	refusal error
	why     cause
}

func (e causedError) Unwrap() error { return e.refusal }
func (e causedError) Hint() string  { return cmp.Or(e.why.Remedy, AsError(e.refusal).Remedy) }

func (e causedError) Error() string {
	if strings.Contains(e.why.Text, e.refusal.Error()) {
		return e.why.Text
	}
	return e.refusal.Error() + ": " + e.why.Text
}

type amender func(ctx context.Context, began time.Time, err error) error

// Amending returns a dialer on whose channels [Call] passes each error through amend,
// along with the time at which the call began.
func (dial Dialer) Amending(amend func(ctx context.Context, began time.Time, err error) error) Dialer {
	return func(ctx context.Context) (*Conn, error) {
		conn, err := dial(ctx)
		if err != nil {
			return nil, err
		}
		conn.amend = amend
		return conn, nil
	}
}

// Tapped returns a dialer on whose channels a [Client] shows each request to tap, with
// its reply if one came. They are good only until tap returns.
func (dial Dialer) Tapped(tap func(request, reply []byte)) Dialer {
	return func(ctx context.Context) (*Conn, error) {
		conn, err := dial(ctx)
		if err != nil {
			return nil, err
		}
		conn.tap = tap
		return conn, nil
	}
}
