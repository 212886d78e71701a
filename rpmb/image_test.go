package rpmb

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// modelBlocks is large enough that later writes seldom hide a lost one.
const modelBlocks = 400

// model is everything that a device should remember.
type model struct {
	registers
	blocks [modelBlocks]Block
}

func observe(d *Device) model {
	m := model{registers: d.image.head.registers}
	for i := range m.blocks {
		m.blocks[i] = *d.image.block(i)
	}
	return m
}

// step makes a random change, and returns the state if it takes effect.
func step(t testing.TB, r *rand.Rand, d *Device, m model) (next model, acknowledged bool) {
	if !m.keyed {
		m.keyed, m.key = true, testKey
		return m, send(t, d, Frame{Type: RequestProgramKey, KeyMAC: testKey}, Frame{Type: RequestResult}).Result == ResultOK
	}
	if r.IntN(12) == 0 {
		m.counter += 100
		return m, d.AdvanceCounter(m.counter) == nil
	}
	blocks := make([]Block, []int{1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 3, 32}[r.IntN(12)])
	for i := range blocks {
		if r.IntN(8) != 0 {
			fill := byte(r.Uint32())
			blocks[i] = Block(bytes.Repeat([]byte{fill}, BlockSize))
		}
	}
	address := r.IntN(modelBlocks - len(blocks) + 1)
	copy(m.blocks[address:], blocks)
	m.counter++
	return m, send(t, d, signedWrite(m.counter-1, address, blocks...)...).Result == ResultOK
}

// runUntilFailure returns the last acknowledged state and the one attempted.
func runUntilFailure(t testing.TB, r *rand.Rand, d *Device, steps int) (acked, attempted model) {
	acked = observe(d)
	for range steps {
		next, ok := step(t, r, d, acked)
		if !ok {
			return acked, next
		}
		acked = next
	}
	return acked, acked
}

// reboot ends the process or the power, and does so again at each write and
// sync of the recovery in turn, until one recovery gets through.
func reboot(t testing.TB, r *rand.Rand, d *disk) *Device {
	for survive := 1; ; survive += 1 + survive/4 {
		if r.IntN(3) != 0 {
			d.cut(r)
		}
		d.failAt = d.ops + survive
		device, err := Open(d)
		if err == nil {
			d.failAt = 0
			return device
		}
		wantError(t, err, errPower)
	}
}

func TestPowerCutAtEveryWriteAndSync(t *testing.T) {
	testenv.Slow(t)
	points := 0
	for cut := 1; ; cut++ {
		device, d := blankDevice(t, modelBlocks)
		d.failAt = d.ops + cut
		acked, attempted := runUntilFailure(t, rand.New(rand.NewPCG(1, 1)), device, 2*slots+2)
		if d.ops < d.failAt {
			break
		}
		points++
		r := rand.New(rand.NewPCG(2, uint64(cut)))
		for life := range 2 { // the second finds what the first recovery left undone
			device = reboot(t, r, d)
			if got := observe(device); got != acked && got != attempted {
				t.Fatalf("cut %d, life %d: counter %d is neither the old state (%d) nor the new", cut, life, got.counter, acked.counter)
			}
			d.failAt = d.ops + 1 + r.IntN(80)
			acked, attempted = runUntilFailure(t, r, device, 40)
		}
	}
	t.Logf("%d cut points", points)
	if points < 4*slots {
		t.Fatalf("only %d cut points", points)
	}
}

func TestFailedWriteChangesNothingAndTheDeviceRecovers(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	device, d := blankDevice(t, modelBlocks)
	for range 200 {
		d.failAt = d.ops + 1 + r.IntN(12)
		acked, _ := runUntilFailure(t, r, device, 99)
		if observe(device) != acked || len(device.Info().Notes) != 1 {
			t.Fatalf("after a failed write: %+v", device.Info())
		}
		d.cut(r) // a failed sync drops dirty pages, though the device runs on
		acked, _ = runUntilFailure(t, r, device, 1)
		if observe(open(t, &disk{data: bytes.Clone(d.data)})) != acked || len(device.Info().Notes) != 0 {
			t.Fatalf("after the disk came back: %+v", device.Info())
		}
	}
	d.failAt = 1
	if got := send(t, device, signedWrite(device.Info().Counter, 0, Block{1})...); got.Result != ResultWriteFailure {
		t.Errorf("got %v, want write failure", got.Result)
	}
}

func usedImage(t testing.TB, steps int) ([]byte, model) {
	device, d := blankDevice(t, modelBlocks)
	m, _ := runUntilFailure(t, rand.New(rand.NewPCG(4, 4)), device, steps)
	return d.data, m
}

func TestBitFlipIsHarmlessOrRefused(t *testing.T) {
	for _, steps := range []int{1, slots + 5} {
		data, want := usedImage(t, steps)
		var offsets []int
		add := func(start int64, length, stride int) {
			for i := 0; i < length; i += stride {
				offsets = append(offsets, int(start)+i)
			}
		}
		add(0, headerSize+1, 1)
		add(slotOffset(uint64(steps)), 2*entryHeaderSize, 1)
		for seq := range uint64(slots) {
			add(slotOffset(seq), 1024, 97)
		}
		add(homeOffset, modelBlocks*BlockSize, 3*BlockSize+1)
		d := new(disk)
		for _, offset := range offsets {
			*d = disk{data: append(d.data[:0], data...)}
			d.data[offset] ^= 1 << (offset % 8)
			device, err := Open(d)
			if err == nil && observe(device) != want {
				t.Fatalf("a flip at %d changed the state", offset)
			}
			if err != nil && (!errors.Is(err, ErrDamaged) || d.ops != 0) {
				t.Fatalf("flip at %d: %v, after %d writes and syncs", offset, err, d.ops)
			}
		}
	}
}

func TestTruncatedOrZeroedImageIsRefused(t *testing.T) {
	data, _ := usedImage(t, 3)
	images := [][]byte{data[:1], data[:len(data)-1], make([]byte, len(data)), bytes.Clone(data)}
	clear(images[3][pageSize:])
	for size := 0; size < len(data); size += pageSize {
		images = append(images, data[:size])
	}
	for _, image := range images {
		d := &disk{data: image}
		if _, err := Open(d); !errors.Is(err, ErrDamaged) || d.ops != 0 {
			t.Fatalf("%d bytes: %v, after %d writes and syncs", len(image), err, d.ops)
		}
	}
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	d := &disk{data: encodeHeader(formatVersion+1, 1)}
	if _, err := Open(d); !errors.Is(err, ErrNewerFormat) || errors.Is(err, ErrDamaged) || d.ops != 0 {
		t.Fatalf("%v, after %d writes and syncs", err, d.ops)
	}
}

func TestInspectNotesALoneCopyAndOpenRepairsIt(t *testing.T) {
	data, want := usedImage(t, 3)
	d := &disk{data: data}
	data[slotOffset(3)] ^= 1
	info, err := Inspect(d)
	if err != nil || len(info.Notes) != 1 || info.Counter != want.counter || d.ops != 0 {
		t.Fatalf("%+v, %v", info, err)
	}
	open(t, d)
	if info, err = Inspect(d); err != nil || len(info.Notes) != 0 {
		t.Fatalf("after Open: %+v, %v", info, err)
	}
}

func TestWriteCostsOneSync(t *testing.T) {
	device, d := blankDevice(t, 8)
	c := settledClient(t, device)
	d.ops, d.syncs = 0, 0
	for range slots {
		must(t, c.Write(t.Context(), 0, Block{1}))
	}
	if writes := d.ops - d.syncs; d.syncs != slots || writes != slots+2 {
		t.Errorf("%d writes took %d syncs and %d file writes", slots, d.syncs, writes)
	}
}

func TestFormatRefusesImpossibleSizes(t *testing.T) {
	for _, blocks := range []int{-1, 0, MaxBlocks + 1} {
		if d := new(disk); Format(d, blocks) == nil || d.ops != 0 {
			t.Errorf("formatted %d blocks", blocks)
		}
	}
}

// FuzzImage patches a valid image, since few random ones get past the header.
// With reseal, the patched entry in slot 1 gets a correct checksum.
func FuzzImage(f *testing.F) {
	data, _ := usedImage(f, 5)
	f.Add(uint32(0), encodeHeader(1, MaxBlocks), false)
	f.Add(uint32(slotOffset(1)), []byte{0, 0, 0, 0, 0, 0, 0, 17, 0, 0, 0, 9, 0xff, 0xff, 32}, true)
	f.Add(uint32(homeOffset), []byte{1}, false)
	f.Fuzz(func(t *testing.T, offset uint32, patch []byte, reseal bool) {
		d := &disk{data: bytes.Clone(data)}
		copy(d.data[int(offset)%len(data):], patch)
		if slot := d.data[slotOffset(1):]; reseal {
			sum := entryChecksum(slot, slot[2*entryHeaderSize:][:int(slot[14])*BlockSize])
			copy(slot[entryFields:], sum[:])
		}
		device, err := Open(d)
		if err != nil {
			if d.ops != 0 || !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewerFormat) {
				t.Fatalf("%v, after %d writes and syncs", err, d.ops)
			}
		} else if observe(open(t, d)) != observe(device) {
			t.Fatal("recovery changed the state")
		}
	})
}

// memory is a File of fixed size that costs no more than copying.
type memory []byte

func (m memory) ReadAt(b []byte, offset int64) (int, error)  { return copy(b, m[offset:]), nil }
func (m memory) WriteAt(b []byte, offset int64) (int, error) { return copy(m[offset:], b), nil }
func (m memory) Sync() error                                 { return nil }

func BenchmarkWrite(b *testing.B) {
	file, err := os.Create(filepath.Join(b.TempDir(), "rpmb.img"))
	must(b, err)
	defer file.Close()
	for name, f := range map[string]File{"file": file, "memory": make(memory, blockOffset(2048))} {
		b.Run(name, func(b *testing.B) {
			must(b, Format(f, 2048))
			c := settledClient(b, open(b, f))
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if err := c.Write(b.Context(), 1, Block{1, byte(i)}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkFormatAndOpen512KiB(b *testing.B) {
	f := make(memory, blockOffset(2048))
	for b.Loop() {
		must(b, Format(f, 2048))
		open(b, f)
	}
}

func BenchmarkOpen4MiB(b *testing.B) {
	f := make(memory, blockOffset(16384))
	must(b, Format(f, 16384))
	for b.Loop() {
		open(b, f)
	}
}
