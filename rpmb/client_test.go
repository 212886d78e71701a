package rpmb

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
)

// relay is a host that carries frames honestly, except for one trick.
type relay struct {
	device *Device
	trick  func(request []Frame) []Frame // replaces the next exchange
}

func (r *relay) Exchange(ctx context.Context, request []Frame, replies int) ([]Frame, error) {
	if trick := r.trick; trick != nil {
		r.trick = nil
		return trick(slices.Clone(request)), nil
	}
	return r.device.Exchange(ctx, request, replies)
}

func relayed(t *testing.T) (*Client, *relay) {
	device, _ := blankDevice(t, 64)
	r := &relay{device: device}
	return settledClient(t, r), r
}

// holdWrite makes a write fail, and returns its frames undelivered.
func holdWrite(t *testing.T, c *Client, r *relay, address int, b Block) (held []Frame) {
	r.trick = func(request []Frame) []Frame {
		held = request
		return []Frame{{Type: ResponseWrite, Result: ResultWriteFailure}}
	}
	wantError(t, c.Write(t.Context(), address, b), ErrUnsettled)
	return held
}

func TestAttackAHeldWriteIsDeadAfterReboot(t *testing.T) {
	c, r := relayed(t)
	held := holdWrite(t, c, r, 5, Block{'X'})
	c = NewClient(r, testKey)
	wantError(t, c.Write(t.Context(), 5, Block{'Y'}), ErrUnsettled)
	must(t, c.Settle(t.Context(), 0))
	if got := send(t, r.device, held...); got.Result != ResultCounterFailure {
		t.Fatalf("the held write got %v", got.Result)
	}
	wantBlock(t, c, 5, Block{})
}

func TestAttackBDeliveredWriteReportedAsFailed(t *testing.T) {
	c, r := relayed(t)
	genuineFailure := send(t, r.device, signedWrite(99, 5, Block{})...)
	for i, lie := range [][]Frame{{genuineFailure}, {{Result: ResultNoKey}}, nil} {
		r.trick = func(request []Frame) []Frame {
			send(t, r.device, request...)
			return lie
		}
		wantError(t, c.Write(t.Context(), 5, Block{'X', byte(i)}), ErrUnsettled)
		wantError(t, c.Write(t.Context(), 6, Block{'Y'}), ErrUnsettled)
		must(t, c.Settle(t.Context(), 0))
		wantBlock(t, c, 5, Block{'X', byte(i)})
	}
}

func TestAttackCHeldWriteSwappedForALaterOne(t *testing.T) {
	c, r := relayed(t)
	held := holdWrite(t, c, r, 5, Block{'X'})
	swap := func([]Frame) []Frame { return []Frame{send(t, r.device, held...)} }
	r.trick = swap
	wantError(t, c.Write(t.Context(), 5, Block{'Y'}), ErrUnsettled)
	if r.trick == nil {
		t.Fatal("a second write was signed for the same counter value")
	}
	// Swapping it for the dummy write lands it, but leaves the client unsettled.
	r.trick = func(counterRead []Frame) []Frame {
		r.trick = swap
		return []Frame{send(t, r.device, counterRead...)}
	}
	wantError(t, c.Settle(t.Context(), 0), ErrUnsettled)
	must(t, c.Settle(t.Context(), 0))
	wantBlock(t, c, 5, Block{'X'})
	r.trick = swap
	wantError(t, c.Write(t.Context(), 5, Block{'Y'}), ErrUnsettled)
}

func TestAttackDDroppedWriteWithAnOldSuccess(t *testing.T) {
	c, r := relayed(t)
	var success []Frame
	r.trick = func(request []Frame) []Frame {
		success = []Frame{send(t, r.device, request...)}
		return success
	}
	must(t, c.Write(t.Context(), 5, Block{'X'}))
	r.trick = func([]Frame) []Frame { return success }
	wantError(t, c.Write(t.Context(), 5, Block{'Y'}), ErrUnsettled, ErrAuthentication)
}

func TestTamperedReadIsRefused(t *testing.T) {
	c, r := relayed(t)
	for name, tamper := range map[string]func(Frame) Frame{
		"old nonce":     func(f Frame) Frame { f.Nonce = [16]byte{}; return send(t, r.device, f) },
		"other address": func(f Frame) Frame { f.Address++; return send(t, r.device, f) },
		"other type":    func(f Frame) Frame { f.Type = RequestCounter; return send(t, r.device, f) },
		"other data":    func(f Frame) Frame { f = send(t, r.device, f); f.Data[9]++; return f },
		"forged end":    func(f Frame) Frame { f.Type, f.Result = ResponseRead, ResultAddressFailure; return f },
		"forged no key": func(Frame) Frame { return Frame{Result: ResultNoKey} },
	} {
		trick := func(request []Frame) []Frame { return []Frame{tamper(request[0])} }
		r.trick = trick
		if _, err := c.Read(t.Context(), 0, 1); !errors.Is(err, ErrAuthentication) {
			t.Errorf("%s: Read: %v", name, err)
		}
		r.trick = trick
		if _, err := c.Size(t.Context()); !errors.Is(err, ErrAuthentication) {
			t.Errorf("%s: Size: %v", name, err)
		}
	}
}

func TestUnsignedRefusalNamesItsResult(t *testing.T) {
	c, r := relayed(t)
	r.trick = func([]Frame) []Frame { return []Frame{{Type: ResponseWrite, Result: ResultWriteFailure}} }
	err := c.Write(t.Context(), 5, Block{'X'})
	wantError(t, err, ErrUnsettled, ErrAuthentication)
	if !strings.Contains(err.Error(), ResultWriteFailure.String()) {
		t.Errorf("%v does not name the result", err)
	}
}

func TestReplayedCounterIsRefused(t *testing.T) {
	c, r := relayed(t)
	var old []Frame
	r.trick = func(request []Frame) []Frame {
		old = []Frame{send(t, r.device, request...)}
		return old
	}
	must(t, c.Settle(t.Context(), 0))
	r.trick = func([]Frame) []Frame { return old }
	_, err := c.Counter(t.Context())
	wantError(t, err, ErrAuthentication)
}

func TestRollbackIsRefusedForGood(t *testing.T) {
	current, d := blankDevice(t, 8)
	r := &relay{device: current}
	c := settledClient(t, r)
	old := open(t, &disk{data: bytes.Clone(d.data)})
	must(t, c.Write(t.Context(), 1, Block{1}))
	for _, r.device = range []*Device{old, current} {
		wantError(t, c.Settle(t.Context(), 0), ErrRollback, ErrUnsettled)
		wantError(t, c.Write(t.Context(), 1, Block{2}), ErrRollback, ErrUnsettled)
		_, err := c.Read(t.Context(), 1, 1)
		wantError(t, err, ErrRollback)
	}
}

func TestKeyStates(t *testing.T) {
	device, _ := blankDevice(t, 8)
	wantError(t, NewClient(device, testKey).Settle(t.Context(), 0), ErrNoKey)
	r := &relay{device: device}
	c := settledClient(t, r)
	must(t, c.ProgramKey(t.Context()))
	wantError(t, NewClient(device, Key{9}).ProgramKey(t.Context()), ErrAuthentication)
	r.trick = func([]Frame) []Frame { return []Frame{{Result: ResultNoKey}} }
	wantError(t, c.ProgramKey(t.Context()), ErrAuthentication) // and so the key is not sent
}

func TestLastWriteSucceedsAndReadsOutliveExpiry(t *testing.T) {
	device, _ := blankDevice(t, 8)
	must(t, device.AdvanceCounter(maxCounter-2))
	c := settledClient(t, device)
	must(t, c.Write(t.Context(), 1, Block{1}))
	wantError(t, c.Write(t.Context(), 1, Block{2}), ErrExpired)
	c = NewClient(device, testKey)
	wantError(t, c.Settle(t.Context(), 0), ErrExpired)
	wantBlock(t, c, 1, Block{1})
	if size, err := c.Size(t.Context()); size != 8 || !device.Info().Expired {
		t.Errorf("size %d, %v, %+v", size, err, device.Info())
	}
}

func TestSize(t *testing.T) {
	for _, want := range []int{1, 2, 511, 512, MaxBlocks - 1, MaxBlocks} {
		f := make(memory, blockOffset(want))
		must(t, Format(f, want))
		if got, err := settledClient(t, open(t, f)).Size(t.Context()); got != want {
			t.Errorf("got %d, %v; want %d", got, err, want)
		}
	}
}

func TestBadArgumentsSignNothing(t *testing.T) {
	c, r := relayed(t)
	ctx := t.Context()
	_, readErr := c.Read(ctx, 0, -1)
	for i, err := range []error{
		readErr, c.Write(ctx, 1), c.Write(ctx, -1, Block{}), c.Write(ctx, MaxBlocks, Block{}),
		c.Write(ctx, 1, make([]Block, 33)...), c.Settle(ctx, MaxBlocks),
	} {
		if err == nil || r.device.Info().Counter != 1 {
			t.Errorf("call %d was accepted", i)
		}
	}
	must(t, c.Write(ctx, 1, Block{1}))
}
