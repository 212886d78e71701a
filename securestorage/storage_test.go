package securestorage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type memory struct{ data []byte }

func (m *memory) ReadAt(p []byte, at int64) (int, error) {
	return bytes.NewReader(m.data).ReadAt(p, at)
}

func (m *memory) WriteAt(p []byte, at int64) (int, error) {
	m.data = append(m.data, make([]byte, max(0, int(at)+len(p)-len(m.data)))...)
	return copy(m.data[at:], p), nil
}

func (*memory) Sync() error { return nil }

// A rig is a service on a bus, over hardware that a test can save and put back.
type rig struct {
	t           testing.TB
	bus         *ipc.Bus
	image, host memory
	anchor      Anchor
	chip        *rpmb.Device
	service     *Service
	server      *ipc.Endpoint
	down        bool
	downAt      uint32 // if not zero, the chip goes down when its write counter reaches this
}

func (r *rig) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	if r.down || r.downAt != 0 && r.chip.Info().Counter >= r.downAt {
		return nil, io.ErrClosedPipe
	}
	return r.chip.Exchange(ctx, request, replies)
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) want(err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) {
		r.t.Fatalf("got %v, want %v", err, want)
	}
}

func newRig(t testing.TB, blocks int, anchor Anchor) *rig {
	r := &rig{t: t, bus: ipc.NewBus(), anchor: anchor}
	t.Cleanup(func() { r.bus.Close() })
	r.must(rpmb.Format(&r.image, blocks))
	r.must(r.boot(true))
	return r
}

func (r *rig) config(create bool) Config {
	var err error
	r.chip, err = rpmb.Open(&r.image)
	r.must(err)
	return Config{RPMB: r, RPMBKey: rpmb.Key{1}, Key: [32]byte{2}, Host: &r.host, Anchor: r.anchor, Create: create}
}

func (r *rig) join(name string, uuid byte, ports ...ipc.Port) *ipc.Endpoint {
	link, err := r.bus.Attach(ipc.Identity{Name: name, UUID: ipc.UUID{uuid}}, ports...)
	r.must(err)
	endpoint, err := ipc.NewEndpoint(link)
	r.must(err)
	r.t.Cleanup(func() { endpoint.Close() })
	if r.server != nil && len(ports) > 0 {
		r.server.Close()
	}
	return endpoint
}

func (r *rig) boot(create bool) (err error) {
	if r.service, err = Open(r.t.Context(), r.config(create)); err != nil {
		return err
	}
	r.server = r.join("storage", 0xff, ipc.Port{Name: Port, Secure: true, MaxMessage: 2 << 20})
	return r.server.Serve(Port, r.service.Mux())
}

func (r *rig) app(uuid byte) *Client { return NewClient(r.join(fmt.Sprint("app", uuid), uuid)) }

func (r *rig) holds(files *Client, name, want string) {
	r.t.Helper()
	if got, err := files.Read(r.t.Context(), name); err != nil || string(got) != want {
		r.t.Fatalf("%s is %.40q, %v; want %.40q", name, got, err, want)
	}
}

func (r *rig) writes(do func()) uint32 {
	before := r.chip.Info().Counter
	do()
	return r.chip.Info().Counter - before
}

func TestStorageBehavesLikeAMapAcrossReboots(t *testing.T) {
	ctx, r, chance := t.Context(), newRig(t, 256, nil), rand.New(rand.NewPCG(1, 1))
	files, model, refusals := r.app(1), map[string]string{}, 0
	for round := range 400 {
		tx, next := files.Begin(), maps.Clone(model)
		for range 1 + chance.IntN(4) {
			name := fmt.Sprint("f", chance.IntN(4), ".", chance.IntN(8))
			if delete(next, name); chance.IntN(5) == 0 {
				tx.Delete(name)
				continue
			}
			next[name] = strings.Repeat(fmt.Sprint(round%10), []int{0, 1, 196, 197, 209, 210, 496, 497, 20000}[chance.IntN(9)])
			tx.Write(name, []byte(next[name]), Class(chance.IntN(2)))
		}
		if err := tx.Commit(ctx); err == nil {
			model = next
		} else {
			refusals++
			r.want(err, ErrFull)
		}
		switch chance.IntN(20) {
		case 0:
			r.must(files.DeleteAll(ctx, "f1."))
			maps.DeleteFunc(model, func(name, _ string) bool { return strings.HasPrefix(name, "f1.") })
		case 1, 2:
			free := r.service.Status(ctx).FreeBlocks
			if r.must(r.boot(false)); r.service.Status(ctx).FreeBlocks != free {
				t.Fatalf("round %d: a reboot changed the free space from %d", round, free)
			}
		}
		if names, err := files.List(ctx, ""); err != nil || !slices.Equal(names, slices.Sorted(maps.Keys(model))) {
			t.Fatalf("round %d: the files are %v, %v", round, names, err)
		}
		for name, content := range model {
			if chance.IntN(4) == 0 {
				r.holds(files, name, content)
			}
		}
	}
	if refusals == 0 || len(r.host.data) > 1<<20 {
		t.Errorf("the store was full %d times, and the host file grew to %d bytes", refusals, len(r.host.data))
	}
}

func TestATransactionThatIsCutShortLeavesNothing(t *testing.T) {
	for writes := uint32(1); writes <= 2; writes++ { // the third would commit it
		r := newRig(t, 256, nil)
		files := r.app(1)
		r.must(files.Write(t.Context(), "a", []byte("old")))
		tx := files.Begin()
		tx.Write("a", []byte("new"), TamperProof)
		tx.Write("b", []byte("new"), TamperProof)
		r.downAt = r.chip.Info().Counter + writes
		r.want(tx.Commit(t.Context()), ErrUnavailable)

		r.downAt = 0
		r.must(r.boot(false))
		r.holds(files, "a", "old")
		_, err := files.Read(t.Context(), "b")
		r.want(err, ErrNotFound)
	}
}

func TestAppsSeeOnlyTheirOwnFiles(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 256, nil)
	one, two := r.app(1), r.app(2)
	r.must(one.Write(ctx, "file", []byte("a secret of the first app")))
	_, err := two.Read(ctx, "file")
	r.want(err, ErrNotFound)
	r.must(errors.Join(two.Write(ctx, "file", nil), two.DeleteAll(ctx, "")))
	r.holds(one, "file", "a secret of the first app")
	if bytes.Contains(r.image.data, []byte("secret")) {
		t.Error("the image holds it in the clear")
	}
}

func TestTheFirstToCommitWins(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 256, nil)
	files := r.app(1)
	for _, winner := range []string{"created", "replaced"} {
		tx := files.Begin()
		_, _ = tx.Read(ctx, "file")
		tx.Write("other", []byte("mine"), TamperProof)
		if own, _ := tx.Read(ctx, "other"); string(own) != "mine" {
			t.Errorf("a transaction reads %q for its own write", own)
		}
		r.must(files.Write(ctx, "file", []byte(winner)))
		r.want(tx.Commit(ctx), ErrConflict)
		_, err := files.Read(ctx, "other")
		r.want(err, ErrNotFound)
	}
}

func TestAWriteThatItsCallerGaveUpOnNeverLands(t *testing.T) {
	r := newRig(t, 256, nil)
	files, served := r.app(1), make(chan ipc.Event, 8)
	r.must(files.Write(t.Context(), "count", []byte("5")))
	defer r.bus.Watch(func(e ipc.Event) { served <- e })()

	r.service.mu.Lock() // as a slow chip would hold it
	impatient, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	err := files.Write(impatient, "count", []byte("0"))
	r.service.mu.Unlock()
	r.want(err, context.DeadlineExceeded)
	<-served
	r.holds(files, "count", "5")
}

func TestLimits(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 512, nil)
	files := r.app(1)
	for _, name := range []string{"", "a/b", "é", strings.Repeat("n", maxName+1)} {
		r.want(files.Write(ctx, name, nil), ErrInvalid)
	}
	for class, limit := range map[Class]int{TamperProof: maxProofSize, TamperDetect: maxCommitSize} {
		for size, want := range map[int]error{limit: nil, limit + 1: ErrInvalid} {
			tx := files.Begin()
			tx.Write(strings.Repeat("n", maxName), make([]byte, size), class)
			r.want(tx.Commit(ctx), want)
		}
	}
}

func TestACommitCostsTheSameHoweverMuchIsStored(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 1024, nil)
	files := r.app(1)
	for _, stored := range []int{3, 900} {
		for i := range stored {
			r.must(files.Write(ctx, fmt.Sprint(i), nil))
		}
		tx := files.Begin()
		tx.Write("1", nil, TamperProof)
		tx.Write("2", make([]byte, 1<<16), TamperDetect)
		one := r.writes(func() { r.must(files.Write(ctx, "0", make([]byte, inlineRoom-1))) })
		if two := r.writes(func() { r.must(tx.Commit(ctx)) }); one != 1 || two != 5 {
			t.Errorf("with %d files, one change takes %d writes and two take %d; want 1 and 5", stored, one, two)
		}
	}
}

func TestServiceResumesWhenTheDeviceIsBack(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 256, nil)
	files := r.app(1)
	r.must(files.Write(ctx, "file", []byte("old")))
	r.down = true
	if fault := r.service.Status(ctx).Fault; !strings.Contains(fault, io.ErrClosedPipe.Error()) {
		t.Errorf("the fault is %q", fault)
	}
	r.want(files.Write(ctx, "file", []byte("new")), ErrUnavailable)
	_, err := files.Read(ctx, "file")
	r.want(err, ErrUnavailable)
	r.down = false
	if r.holds(files, "file", "old"); r.service.Status(ctx).Fault != "" {
		t.Error("the fault stayed")
	}
}

func TestAWornOutPartitionCanBeReadButNotWritten(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 256, nil)
	files := r.app(1)
	r.must(errors.Join(files.Write(ctx, "file", []byte("old")), r.chip.AdvanceCounter(1<<32-1), r.boot(false)))
	r.want(files.Write(ctx, "file", nil), ErrUnavailable)
	if r.holds(files, "file", "old"); !strings.Contains(r.service.Status(ctx).Fault, "expired") {
		t.Errorf("the status is %+v", r.service.Status(ctx))
	}
}

func TestStatusShowsWearBeforeAWriteFails(t *testing.T) {
	r := newRig(t, 256, nil)
	r.must(r.chip.AdvanceCounter(1<<32 - 1))
	if status := r.service.Status(t.Context()); !strings.Contains(status.Fault, "expired") {
		t.Errorf("the status is %+v", status)
	}
}

func TestSmallFilesThatAreDeletedMakeRoomForALargeOne(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 256, nil)
	files := r.app(1)
	write := func(name, content string) error {
		tx := files.Begin()
		tx.Write(name, []byte(content), TamperDetect)
		return tx.Commit(ctx)
	}
	small, large := strings.Repeat("s", 60<<10), strings.Repeat("l", 1<<20)
	err := write("kept", small)
	for i := 0; err == nil; i++ {
		err = write(fmt.Sprint("small", i), small)
	}
	r.want(err, ErrFull)
	r.must(errors.Join(files.DeleteAll(ctx, "small"), write("large", large)))
	r.holds(files, "kept", small)
	r.holds(files, "large", large)
}

func TestOnlySetUpTakesABlankPartition(t *testing.T) {
	r := newRig(t, 256, nil)
	r.must(rpmb.Format(&r.image, 256))
	r.want(r.boot(false), rpmb.ErrNoKey)
}

func TestANewerSuperblockIsRefusedUntouched(t *testing.T) {
	r := newRig(t, 256, nil)
	var block rpmb.Block
	block[copy(block[:], superMagic)] = formatVersion + 1
	r.must(r.service.device.Write(t.Context(), superBlock, block))
	if r.writes(func() { r.want(r.boot(true), ipc.ErrNewerFormat) }) != 0 {
		t.Error("it was written to")
	}
}

func FuzzCell(f *testing.F) {
	seed := entry{version: 1, path: path{name: "file"}, form: inChunks, body: locator{start: 2, size: 300}.bytes()}.cell()
	f.Add(seed[:])
	f.Fuzz(func(t *testing.T, data []byte) {
		var c cell
		copy(c[:], data)
		e, err := c.entry()
		if err != nil || c[0] < directCell {
			return
		}
		if again := e.cell(); !bytes.HasPrefix(c[:], bytes.TrimRight(again[:], "\x00")) {
			t.Errorf("%x came back as %x", c, again)
		}
	})
}

func FuzzRequest(f *testing.F) {
	for _, seed := range []any{
		[]any{1, readRequest{"file"}}, []any{4, deleteAllRequest{"f"}},
		[]any{3, commitRequest{[]seen{{"a", 0}}, []change{{Name: "a", Data: []byte("x")}, {Name: "b", Class: TamperDetect}}}},
	} {
		request, _ := ipc.Marshal(seed)
		f.Add(request)
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		r := newRig(t, 256, nil)
		r.service.Mux().Reply(t.Context(), request)
		r.must(r.boot(false))
	})
}
