package device

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/gatekeeperd"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/authtoken"
)

// A busyPhone has something for each operation to change. User 0 has a PIN, a token, a
// finger and keys; user 1 has nothing; user 2 has cleared a PIN.
type busyPhone struct {
	phone
	gatekeeperd *gatekeeperd.Client
	storageKey  [32]byte
	token       string
	sid         authtoken.SID // of user 3, who has only gatekeeperd
}

func newBusyPhone(b *bench) *busyPhone {
	p, ctx := &busyPhone{phone: newPhone(b), gatekeeperd: gatekeeperd.New(Socket(b.config.Dir, "gatekeeperd"))}, b.t.Context()
	b.t.Cleanup(func() { p.gatekeeperd.Close() })
	p.storageKey = p.secure()
	p.token = p.newToken(0, oldPIN())
	p.enrollThumb()
	enrolled, err := p.gatekeeperd.Enroll(ctx, 3, pin())
	p.sid = enrolled.SID
	p.must(errors.Join(err, p.lock.Set(ctx, 2, oldPIN()), p.lock.Clear(ctx, 2, oldPIN()), p.control.Snapshot(ctx, "old")))
	p.must(errors.Join(p.generate(0, "plain"), p.generate(0, "once", wire.TagUsageCountLimit.Of(1))))
	return p
}

type operation struct {
	do func(*busyPhone) error
	// onFullDisk and inFullStore say that it must work there.
	onFullDisk, inFullStore bool
}

func operations(t *testing.T) map[string]operation {
	ctx := t.Context()
	return map[string]operation{
		"set":             {do: func(p *busyPhone) error { return p.lock.Set(ctx, 1, newPIN()) }},
		"set after clear": {do: func(p *busyPhone) error { return p.lock.Set(ctx, 2, newPIN()) }},
		"reset":           {func(p *busyPhone) error { return p.lock.Reset(ctx, 0, newPIN()) }, true, true},
		"change":          {func(p *busyPhone) error { return p.lock.Change(ctx, 0, oldPIN(), newPIN()) }, true, true},
		"recover":         {func(p *busyPhone) error { return p.lock.Recover(ctx, 0, p.token, newPIN()) }, true, true},
		"clear":           {func(p *busyPhone) error { return p.lock.Clear(ctx, 0, oldPIN()) }, true, true},
		"revoke":          {func(p *busyPhone) error { return p.lock.RevokeRecoveryToken(ctx, 0, oldPIN()) }, true, true},
		"token": {inFullStore: true, do: func(p *busyPhone) error {
			_, err := p.lock.NewRecoveryToken(ctx, 0, oldPIN())
			return err
		}},
		"generate":        {do: func(p *busyPhone) error { return p.generate(0, "new", wire.TagRollbackResistance.Set()) }},
		"delete":          {func(p *busyPhone) error { return p.keys.Delete(ctx, 0, "bound") }, true, true},
		"use up":          {inFullStore: true, do: func(p *busyPhone) error { return p.signWith(0, "once") }},
		"enroll a finger": {func(p *busyPhone) error { return p.enrollFinger("index") }, true, true},
		"remove a finger": {func(p *busyPhone) error { return p.fingers.Remove(ctx, 0, "thumb") }, true, true},
		"enroll anew": {func(p *busyPhone) error {
			_, err := p.gatekeeperd.Enroll(ctx, 3, pin())
			return err
		}, true, true},
		"snapshot":        {inFullStore: true, do: func(p *busyPhone) error { return p.control.Snapshot(ctx, "new") }},
		"delete snapshot": {func(p *busyPhone) error { return p.control.DeleteSnapshot(ctx, "old") }, true, true},
		"restore":         {inFullStore: true, do: func(p *busyPhone) error { return p.control.Restore(ctx, "old") }},
	}
}

// describe says what the user would find after a reboot. It works on a copy of the disk.
func (p *busyPhone) describe() string {
	p.t.Helper()
	p.off()
	original, ctx := p.disk, p.t.Context()
	defer func() { p.off(); p.disk = original }()
	p.disk = original.Restart(nil)
	var text strings.Builder
	say := func(what string, value any, err error) {
		if err != nil {
			value = "error: " + err.Error()
		}
		fmt.Fprintf(&text, "%s: %v\n", what, value)
	}
	snapshots, err := p.on().control.Snapshots(ctx)
	say("snapshots", snapshots, err)
	for user := range gatekeeperwire.UID(3) {
		for _, credential := range []locksettings.Credential{{}, oldPIN(), newPIN()} {
			if unlocked, err := p.lock.Unlock(ctx, user, credential); err == nil {
				say(fmt.Sprintf("user %d opens with %q; the first key", user, credential.Secret), unlocked.StorageKey == p.storageKey, nil)
				break
			}
		}
		status, err := p.lock.Status(ctx, user)
		say("status", []any{status.Type, status.Recovery, status.SID != 0}, err)
	}
	aliases, err := p.keys.List(ctx, 0)
	say("keys", aliases, err)
	for _, alias := range aliases {
		say(alias+" signs", p.signWith(0, alias) == nil, nil)
	}
	fingers, err := p.fingers.List(ctx, 0)
	say("fingers", fingers.Names, err)
	sid, err := p.gatekeeperd.SID(ctx, 3)
	say("user 3 has the first SID", sid == p.sid, err)
	say("the first token works", p.lock.Recover(ctx, 0, p.token, oldPIN()) == nil, nil)
	return text.String()
}

// A shortage is a disk, and the way to run it out of room just before an operation.
type shortage struct {
	start *disk.Memory
	// begin makes the shortage, and returns the function that ends it.
	begin func() (end func())
}

// tryShort runs an operation during a shortage. It must happen wholly or not at all,
// leave a device that boots and unlocks, and work once there is room.
func (p *busyPhone) tryShort(s shortage, op operation, before, after string) (acknowledged bool, _ error) {
	p.disk = s.start.Restart(nil)
	p.on()
	defer p.off()
	end := s.begin()
	refusal := op.do(p)
	if _, err := p.control.Status(p.t.Context()); err != nil {
		return false, fmt.Errorf("the device has stopped: %w", errors.Join(refusal, err))
	}
	p.off()
	if err := p.tryOn(); err != nil {
		return false, fmt.Errorf("no boot during the shortage: %w", err)
	}
	// A reset has two commits. If something takes even the spare room between them, the second waits.
	halfReset := refusal != nil && strings.Contains(refusal.Error(), "the next unlock must finish")
	if !halfReset && p.unlock() != nil {
		if _, err := p.lock.Unlock(p.t.Context(), 0, newPIN()); err != nil && !errors.Is(err, locksettings.ErrNoCredential) {
			return false, fmt.Errorf("no unlock during the shortage: %w", err)
		}
	}
	end()
	found := p.describe()
	if err := oneOf(found, before, after, refusal == nil); err != nil {
		return false, fmt.Errorf("after %q: %w", fmt.Sprint(refusal), err)
	}
	if found != after {
		p.on()
		if err := op.do(p); err != nil || p.describe() != after {
			return false, fmt.Errorf("after %q, and with room again: %w", fmt.Sprint(refusal), err)
		}
	}
	return refusal == nil, nil
}

// eachOperation gives each operation a phone of its own, and what that looks like
// before and after it.
func eachOperation(t *testing.T, sweep func(t *testing.T, p *busyPhone, op operation, before, after string)) {
	testenv.Slow(t)
	t.Parallel()
	all := operations(t)
	for i, name := range slices.Sorted(maps.Keys(all)) {
		for j, primary := range []string{"weaver", "gatekeeper"} {
			if !sampled(2*i+j, 7) {
				continue
			}
			t.Run(name+" on "+primary, func(t *testing.T) {
				t.Parallel()
				b := newBench(t)
				b.config.Settings.Lock.GatekeeperPrimary = primary == "gatekeeper"
				p := newBusyPhone(b)
				before, start := p.describe(), p.disk
				p.disk = start.Restart(nil)
				p.on().must(all[name].do(p))
				after := p.describe()
				if before == after {
					t.Fatal("the operation changes nothing that the test can see")
				}
				p.disk = start
				sweep(t, p, all[name], before, after)
			})
		}
	}
}

func TestSweepOfWritesThatTheDiskRefuses(t *testing.T) {
	eachOperation(t, func(t *testing.T, p *busyPhone, op operation, before, after string) {
		start, struck := p.disk, true
		for n := 0; struck; n++ {
			fill := func() func() {
				p.disk.SetFull(n == 0)
				p.disk.FillAt(n)
				return func() { struck = p.disk.Full(); p.disk.SetFull(false) }
			}
			acknowledged, err := p.tryShort(shortage{start, fill}, op, before, after)
			if err != nil {
				t.Fatalf("full at write %d: %v", n, err)
			}
			if n == 0 && op.onFullDisk && !acknowledged {
				t.Error("it does not work on a full disk")
			}
		}
	})
}

// takeBlocks has another app take RPMB blocks until so many are left, counting the 16
// of the reserve that can be used. It returns the function that gives them back.
func (b *bench) takeBlocks(left int) (giveBack func()) {
	ctx, files := b.t.Context(), b.files()
	status, err := b.control.Status(ctx)
	b.must(err)
	for i := range status.Storage.FreeBlocks + 16 - left {
		b.must(files.WriteReserved(ctx, fmt.Sprint("filler", i), nil))
	}
	return func() { b.must(b.files().DeleteAll(ctx, "filler")) }
}

func TestSweepOfWritesThatTheStoreRefuses(t *testing.T) {
	eachOperation(t, func(t *testing.T, p *busyPhone, op operation, before, after string) {
		start := p.disk
		// No operation takes more than three blocks, so these meet each write at each limit.
		for _, left := range []int{0, 1, 2, 8, 9, 16, 17, 18, 19} {
			acknowledged, err := p.tryShort(shortage{start, func() func() { return p.takeBlocks(left) }}, op, before, after)
			if err != nil {
				t.Fatalf("with %d blocks left: %v", left, err)
			}
			if left == 16 && op.inFullStore && !acknowledged {
				t.Error("it does not work in a full store")
			}
		}
	})
}

func TestRevokingAndDeletingWorkOnAFullDisk(t *testing.T) {
	p, ctx := newBusyPhone(newBench(t)), t.Context()
	for _, remove := range []func() error{
		func() error { return p.keys.Delete(ctx, 0, "bound") },
		func() error { return p.lock.RevokeRecoveryToken(ctx, 0, oldPIN()) },
		func() error { return p.lock.Clear(ctx, 0, oldPIN()) },
	} {
		p.disk.SetFull(true) // again: something has taken what the last one freed
		p.must(remove())
	}
}

func TestATokenEndsEvenWithNoRoomSetAside(t *testing.T) {
	p := newBusyPhone(newBench(t))
	p.put("host/locksettings/spare.tmp", nil)
	p.disk.FillAt(1)
	p.must(p.lock.RevokeRecoveryToken(t.Context(), 0, oldPIN()))
	if p.disk.SetFull(false); p.lock.Recover(t.Context(), 0, p.token, newPIN()) == nil {
		t.Error("the token still works")
	}
	if status, err := p.lock.Status(t.Context(), 0); err != nil || status.Recovery {
		t.Errorf("got %+v, %v", status, err)
	}
}

func TestARefusedChangeInAFullStoreBlocksNothing(t *testing.T) {
	p, ctx := newBusyPhone(newBench(t)), t.Context()
	p.takeBlocks(1)
	if err := p.lock.Change(ctx, 0, oldPIN(), newPIN()); err == nil || !strings.Contains(err.Error(), "full") {
		t.Fatalf("got %v", err)
	}
	p.must(errors.Join(p.lock.RevokeRecoveryToken(ctx, 0, oldPIN()), p.lock.Reset(ctx, 0, newPIN()), p.lock.Clear(ctx, 0, newPIN())))
}

func TestRecoveryTokensLeaveBlocksForUnlocking(t *testing.T) {
	p := newBusyPhone(newBench(t))
	p.takeBlocks(8)
	_, err := p.lock.NewRecoveryToken(t.Context(), 0, oldPIN())
	if err == nil || !strings.Contains(err.Error(), securestorage.ErrFull.Cause) {
		t.Errorf("got %v", err)
	}
}

func TestARestoreWithNoRoomLeavesTheDeviceRunning(t *testing.T) {
	p := newBusyPhone(newBench(t))
	before := contents(p.disk, ".")
	p.disk.FillAt(2)
	if err := p.control.Restore(t.Context(), "old"); err == nil || !strings.Contains(ipc.AsError(err).Remedy, "make room") {
		t.Fatalf("got %v", err)
	}
	if !maps.Equal(before, contents(p.disk, ".")) {
		t.Error("the files have changed")
	}
	p.must(p.sign()) // which a reboot would have locked
}

func TestARestoreWhoseSnapshotIsGoneSaysHowToGoOn(t *testing.T) {
	p := newBusyPhone(newBench(t))
	p.off()
	snapshot, err := statedir.NamedSnapshot(p.disk, "old")
	p.must(errors.Join(err, snapshot.StageRestore(), snapshot.BeginRestore(), disk.Delete(p.disk, "snapshots/old")))
	if err := p.tryOn(); err == nil || !strings.Contains(ipc.AsError(err).Remedy, "remove snapshots/.restoring") {
		t.Fatalf("got %+v", ipc.AsError(err))
	}
	p.put("snapshots/.restoring", nil)
	p.restart(settings.Settings{})
	p.must(p.unlock())
}
