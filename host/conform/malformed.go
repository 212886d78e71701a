package conform

import (
	"bytes"

	"github.com/swtee/swtee/ipc"
)

func malformedCases() []Case {
	const rule = "a request that cannot be decoded is refused, and the next one is served"
	return []Case{
		ruled("gatekeeper/wire/malformed-request-is-refused", malformedForGatekeeper, rule),
		ruled("weaver/wire/malformed-request-is-refused", malformedForWeaver, rule),
	}
}

// refusesMalformed sends spoiled forms of a request that would succeed.
func (r *run) refusesMalformed(client *ipc.Client, op int, body []any, isDue func(reply []byte) bool, due string) {
	encode := func(items ...any) []byte {
		data, err := ipc.Marshal(items)
		r.ok("encoding a request", err)
		return data
	}
	sound := encode(op, body)
	for _, bad := range []struct {
		flaw    string
		request []byte
	}{
		{"is no CBOR", []byte{0xff}},
		{"is no array", []byte{0x01}},
		{"is cut short", sound[:len(sound)-1]},
		{"has a byte after its end", append(bytes.Clone(sound), 0)},
		{"lacks a field", encode(op, body[:len(body)-1])},
		{"has a field too many", encode(op, append(body, 0))},
		{"has an unknown op", encode(0x7f, body)},
		{"is nested 40 deep", append(bytes.Repeat([]byte{0x81}, 40), 0)},
	} {
		reply, err := client.Exchange(r.ctx, bad.request)
		r.want(err == nil && isDue(reply), due, "a request that %s %s", bad.flaw, fateOf(err))
	}
}

func fateOf(err error) string {
	if err != nil {
		return "got no reply: " + err.Error()
	}
	return "got another answer than the refusal"
}

func malformedForGatekeeper(r *run) {
	u := r.newUser(0, "1234")
	isError := func(reply []byte) bool { return string(reply) == "\x82\x20\x20" || string(reply) == "\x82\x20\x22" }
	r.refusesMalformed(r.rawGatekeeper(), 0x21, []any{u.uid, 0, u.Handle, u.password}, isError, "[-1, -1]")
	u.token(0)
}

func malformedForWeaver(r *run) {
	s := r.newSlot(0, 1)
	client := connect(r, "Weaver", r.Weaver, func(dial ipc.Dialer) *ipc.Client { return ipc.NewClient(dial, ipc.Dialect{}) })
	isFailed := func(reply []byte) bool { return bytes.HasPrefix(reply, []byte{0x82, 1}) }
	r.refusesMalformed(client, 2, []any{s.number, s.key}, isFailed, "[1, 1]")
	s.holdsItsValue()
}
