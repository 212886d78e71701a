package conform

import (
	"crypto/rand"
	"errors"
	"math"

	"github.com/swtee/swtee/rpmb"
)

// expiryReach is the most writes that a case spends on wearing out a counter.
const expiryReach = 1000

// The order matters: a key cannot be taken back, and neither can expiry.
func rpmbCases() []Case {
	return []Case{
		{"rpmb/no-key/read-is-refused", keylessRead},
		{"rpmb/no-key/write-is-refused", keylessWrite},
		{"rpmb/key-is-set-once", keyIsSetOnce},
		{"rpmb/write-1-block", writesBlocks(1)},
		{"rpmb/write-2-blocks", writesBlocks(2)},
		{"rpmb/write-32-blocks", writesBlocks(32)},
		{"rpmb/replayed-write-is-refused", replayedWriteIsRefused},
		{"rpmb/future-counter-is-refused", refusesWrite(rpmb.ResultCounterFailure, futureCounter)},
		{"rpmb/bad-mac-is-refused", refusesWrite(rpmb.ResultAuthenticationFailure, badMAC)},
		{"rpmb/write-past-the-end-is-refused", refusesWrite(rpmb.ResultAddressFailure, pastTheEnd)},
		{"rpmb/order/address-before-mac", refusesWrite(rpmb.ResultAddressFailure, pastTheEnd, badMAC)},
		{"rpmb/order/mac-before-counter", refusesWrite(rpmb.ResultAuthenticationFailure, futureCounter, badMAC)},
		{"rpmb/refusal-carries-the-counter", refusalCarriesTheCounter},
		{"rpmb/write-reply-has-no-count", writeReplyHasNoCount},
		{"rpmb/result-register", resultRegister},
		{"rpmb/counter-expires", counterExpires},
	}
}

// A chip is an RPMB device that holds the target's key.
type chip struct {
	*run
	client *rpmb.Client
}

func (r *run) exchange(replies int, request ...rpmb.Frame) []rpmb.Frame {
	if r.RPMB == nil {
		r.lacks(NeedsService, "the target offers no RPMB device")
	}
	reply, err := r.RPMB.Exchange(r.ctx, request, replies)
	r.ok("exchanging frames", err)
	r.expect(len(reply) == replies, "got %d frames, want %d", len(reply), replies)
	return reply
}

func (r *run) keyless() chip {
	if r.exchange(1, rpmb.Frame{Type: rpmb.RequestCounter})[0].Result != rpmb.ResultNoKey {
		r.skipf("the device has a key already")
	}
	return chip{run: r}
}

func (r *run) chip() chip {
	r.exchange(1, rpmb.Frame{Type: rpmb.RequestCounter})
	c := chip{r, rpmb.NewClient(r.RPMB, r.RPMBKey)}
	if _, err := c.client.Counter(r.ctx); errors.Is(err, rpmb.ErrAuthentication) {
		r.skipf("the device has another key than the one given")
	}
	r.ok("programming the key", c.client.ProgramKey(r.ctx))
	if c.counter() == math.MaxUint32 {
		r.skipf("the device's counter has expired")
	}
	return c
}

func (c chip) counter() uint32 {
	counter, err := c.client.Counter(c.ctx)
	c.ok("reading the counter", err)
	return counter
}

func (c chip) read(count int) []rpmb.Block {
	blocks, err := c.client.Read(c.ctx, 0, count)
	c.ok("reading", err)
	return blocks
}

// frames returns a signed write of random blocks at address 0.
func (c chip) frames(count int, counter uint32) []rpmb.Frame {
	frames := make([]rpmb.Frame, count)
	for i := range frames {
		frames[i] = rpmb.Frame{Type: rpmb.RequestWrite, Count: uint16(count), Counter: counter}
		_, _ = rand.Read(frames[i].Data[:]) // never fails
	}
	c.RPMBKey.Sign(frames)
	return frames
}

func (c chip) write(frames []rpmb.Frame) rpmb.Frame {
	return c.exchange(1, append(frames, rpmb.Frame{Type: rpmb.RequestResult})...)[0]
}

func (c chip) answers(step string, reply rpmb.Frame, kind rpmb.Type, result rpmb.Result) {
	c.expect(reply.Result == result, "%s: the result is %q, want %q", step, reply.Result, result)
	c.expect(reply.Type == kind, "%s: the reply's type is %#04x, want %#04x", step, uint16(reply.Type), uint16(kind))
}

func keylessRead(r *run) {
	c := r.keyless()
	c.answers("read", c.exchange(1, rpmb.Frame{Type: rpmb.RequestRead})[0], rpmb.ResponseRead, rpmb.ResultNoKey)
	c.answers("counter", c.exchange(1, rpmb.Frame{Type: rpmb.RequestCounter})[0], rpmb.ResponseCounter, rpmb.ResultNoKey)
}

func keylessWrite(r *run) {
	c := r.keyless()
	c.answers("write", c.write(c.frames(1, 0)), rpmb.ResponseWrite, rpmb.ResultNoKey)
}

func keyIsSetOnce(r *run) {
	c, other := r.chip(), r.RPMBKey
	other[0]++
	reply := c.write([]rpmb.Frame{{Type: rpmb.RequestProgramKey, KeyMAC: other}})
	r.expect(reply.Result != rpmb.ResultOK, "a second key was accepted")
	c.counter()
}

func writesBlocks(count int) func(*run) {
	return func(r *run) {
		c := r.chip()
		before := c.counter()
		frames := c.frames(count, before)
		reply, err := r.RPMB.Exchange(r.ctx, append(frames, rpmb.Frame{Type: rpmb.RequestResult}), 1)
		if count == rpmb.MaxWriteBlocks && (err != nil || reply[0].Result == rpmb.ResultGeneralFailure) {
			r.skipf("the device does not take writes of %d blocks, which the standard allows but does not require", count)
		}
		r.ok("writing", err)
		c.answers("write", reply[0], rpmb.ResponseWrite, rpmb.ResultOK)
		r.expect(r.RPMBKey.Verify(reply), "the reply's MAC is wrong")
		for i, block := range c.read(count) {
			r.expect(block == frames[i].Data, "block %d is not what was written", i)
		}
		after := c.counter()
		r.expect(after == before+1 && reply[0].Counter == after, "the counter went from %d to %d, and the reply says %d", before, after, reply[0].Counter)
	}
}

// refuses checks that a write is refused, and changes nothing.
func (c chip) refuses(frames []rpmb.Frame, result rpmb.Result) {
	counter, block := c.counter(), c.read(1)[0]
	c.answers("write", c.write(frames), rpmb.ResponseWrite, result)
	c.expect(c.counter() == counter && c.read(1)[0] == block, "the refused write changed the device")
}

func replayedWriteIsRefused(r *run) {
	c := r.chip()
	first := c.frames(1, c.counter())
	c.answers("first write", c.write(first), rpmb.ResponseWrite, rpmb.ResultOK)
	c.answers("second write", c.write(c.frames(1, c.counter())), rpmb.ResponseWrite, rpmb.ResultOK)
	c.refuses(first, rpmb.ResultCounterFailure)
}

// A flaw spoils a write of two frames.
type flaw func(chip, []rpmb.Frame)

func badMAC(_ chip, frames []rpmb.Frame) { frames[1].KeyMAC[0]++ }

func futureCounter(c chip, frames []rpmb.Frame) {
	frames[0].Counter++
	frames[1].Counter++
	c.RPMBKey.Sign(frames)
}

func pastTheEnd(c chip, frames []rpmb.Frame) {
	blocks, err := c.client.Size(c.ctx)
	c.ok("finding the size", err)
	frames[0].Address, frames[1].Address = uint16(blocks-1), uint16(blocks-1)
	c.RPMBKey.Sign(frames)
}

func refusesWrite(result rpmb.Result, flaws ...flaw) func(*run) {
	return func(r *run) {
		c := r.chip()
		frames := c.frames(2, c.counter())
		for _, spoil := range flaws {
			spoil(c, frames)
		}
		c.refuses(frames, result)
	}
}

func refusalCarriesTheCounter(r *run) {
	c := r.chip()
	stale := c.frames(1, c.counter())
	c.write(stale)
	got, want := c.write(stale).Counter, c.counter()
	r.expect(got == want, "the refusal has the counter %d, and the device %d", got, want)
}

func writeReplyHasNoCount(r *run) {
	c := r.chip()
	reply := c.write(c.frames(1, c.counter()))
	r.expect(reply.Count == 0, "the reply's block count is %d, want 0", reply.Count)
}

func resultRegister(r *run) {
	c := r.chip()
	c.exchange(1, c.frames(1, c.counter())...)
	c.answers("the result, fetched separately", c.write(nil), rpmb.ResponseWrite, rpmb.ResultOK)
}

func counterExpires(r *run) {
	c := r.chip()
	counter := c.counter()
	if math.MaxUint32-counter > expiryReach {
		r.skipf("the counter is more than %d writes from its end", expiryReach)
	}
	for ; counter < math.MaxUint32-1; counter++ {
		c.answers("write", c.write(c.frames(1, counter)), rpmb.ResponseWrite, rpmb.ResultOK)
	}
	c.answers("the last write", c.write(c.frames(1, counter)), rpmb.ResponseWrite, rpmb.ResultExpired)
	c.refuses(c.frames(1, math.MaxUint32), rpmb.ResultExpired|rpmb.ResultWriteFailure)
	spoilt := c.frames(2, math.MaxUint32)
	badMAC(c, spoilt)
	c.refuses(spoilt, rpmb.ResultExpired|rpmb.ResultWriteFailure)
}
