package rpmb

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"
)

var (
	testKey  = Key{1, 2, 3}
	errPower = errors.New("power cut")
)

// disk is a File that knows which of its writes are not yet durable.
type disk struct {
	data    []byte
	pending []undo
	ops     int // writes and syncs so far
	syncs   int
	failAt  int // if not 0, this operation and all later ones fail
}

type undo struct {
	offset int64
	old    []byte
	new    []byte
}

func (d *disk) failing() bool {
	d.ops++
	return d.failAt != 0 && d.ops >= d.failAt
}

func (d *disk) ReadAt(b []byte, offset int64) (int, error) {
	return bytes.NewReader(d.data).ReadAt(b, offset)
}

// WriteAt may have an effect even when it fails.
func (d *disk) WriteAt(b []byte, offset int64) (int, error) {
	if grow := int(offset) + len(b) - len(d.data); grow > 0 {
		d.data = append(d.data, make([]byte, grow)...)
	}
	d.pending = append(d.pending, undo{offset, bytes.Clone(d.data[offset:][:len(b)]), bytes.Clone(b)})
	copy(d.data[offset:], b)
	if d.failing() {
		return 0, errPower
	}
	return len(b), nil
}

func (d *disk) Sync() error {
	if d.failing() {
		return errPower
	}
	d.syncs++
	d.pending = nil
	return nil
}

// cut loses, keeps or tears each unsynced write, in any order.
func (d *disk) cut(r *rand.Rand) {
	for i := range d.pending {
		w := d.pending[len(d.pending)-1-i]
		copy(d.data[w.offset:], w.old)
	}
	for _, i := range r.Perm(len(d.pending)) {
		w := d.pending[i]
		target, at := d.data[w.offset:], r.IntN(len(w.new))
		switch r.IntN(6) {
		case 0: // lost
		case 1:
			copy(target, w.new[:at])
		case 2:
			copy(target[at:], w.new[at:])
		case 3:
			for j, b := range w.new {
				if r.IntN(50) != 0 {
					target[j] = b
				}
			}
		default:
			copy(target, w.new)
		}
	}
	d.pending, d.failAt = nil, 0
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, targets ...error) {
	t.Helper()
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Fatalf("got error %v, want %v", err, target)
		}
	}
}

func blankDevice(t testing.TB, blocks int) (*Device, *disk) {
	t.Helper()
	d := new(disk)
	must(t, Format(d, blocks))
	return open(t, d), d
}

func open(t testing.TB, f File) *Device {
	t.Helper()
	device, err := Open(f)
	must(t, err)
	return device
}

// settledClient programs testKey if need be. Its scratch block is 0.
func settledClient(t testing.TB, transport Transport) *Client {
	t.Helper()
	c := NewClient(transport, testKey)
	must(t, c.ProgramKey(t.Context()))
	must(t, c.Settle(t.Context(), 0))
	return c
}

func signedWrite(counter uint32, address int, blocks ...Block) []Frame {
	var frames []Frame
	for _, b := range blocks {
		frames = append(frames, Frame{
			Type: RequestWrite, Data: b, Counter: counter, Address: uint16(address), Count: uint16(len(blocks)),
		})
	}
	testKey.Sign(frames)
	return append(frames, Frame{Type: RequestResult})
}

func send(t testing.TB, transport Transport, request ...Frame) Frame {
	t.Helper()
	reply, err := transport.Exchange(t.Context(), request, 1)
	must(t, err)
	return reply[0]
}

func wantBlock(t testing.TB, c *Client, address int, want Block) {
	t.Helper()
	got, err := c.Read(t.Context(), address, 1)
	must(t, err)
	if got[0] != want {
		t.Fatalf("block %d starts %x, want %x", address, got[0][:4], want[:4])
	}
}
