package device

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/tee/authtoken"
)

func (p phone) beginIdle(user gatekeeperwire.UID, count int) (operations []*keystore.Operation) {
	ctx := p.t.Context()
	params := wire.Params{wire.TagDigest.Of(wire.DigestSHA256)}
	_, _ = p.keys.Generate(ctx, user, "idle", append(params, wire.TagNoAuthRequired.Set(), wire.TagAlgorithm.Of(wire.AlgorithmEC),
		wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign)))
	for range count {
		op, err := p.keys.Begin(ctx, user, "idle", wire.PurposeSign, params)
		p.must(err)
		p.t.Cleanup(func() { op.Abort(context.Background()) })
		operations = append(operations, op)
	}
	return operations
}

// pruned returns the indices of the operations that can no longer be used.
func (p phone) pruned(operations []*keystore.Operation) (indices []int) {
	for i, op := range operations {
		if _, err := op.Update(p.t.Context(), []byte("x")); errors.Is(err, wire.ErrInvalidOperationHandle) {
			indices = append(indices, i)
		}
	}
	return indices
}

func TestIdleOperationsNeverKeepThePINFromUnlocking(t *testing.T) {
	p := newPhone(newBench(t))
	p.secure()
	direct := withKeyMint(p.bench)
	blob := direct.blob(wire.TagNoAuthRequired.Set())
	for range 32 {
		op, err := direct.keyMint.Begin(t.Context(), wire.PurposeSign, blob, wire.Params{wire.TagDigest.Of(wire.DigestSHA256)}, authtoken.Token{})
		p.must(err)
		defer op.Abort(t.Context()) //nolint:errcheck // it only lets go of the channel
	}
	var idle []*keystore.Operation
	for user := range gatekeeperwire.UID(32) {
		idle = append(idle, p.beginIdle(user, 1)...)
	}
	p.must(p.unlock())
	if got := p.pruned(idle); fmt.Sprint(got) != "[0]" {
		t.Errorf("the lock screen pruned %v", got)
	}
}

func TestKeystorePrunesAsAndroidsDoes(t *testing.T) {
	p := newPhone(newBench(t).on())
	modest, greedy := p.beginIdle(1, 1), p.beginIdle(2, 31)
	p.beginIdle(3, 1) // takes from whoever has the most
	p.beginIdle(2, 1) // takes from itself
	if got := fmt.Sprint(p.pruned(modest), p.pruned(greedy)); got != "[] [0 1]" {
		t.Errorf("these were pruned: %s", got)
	}

	p.restart(settings.Settings{})
	for user := range gatekeeperwire.UID(32) {
		p.beginIdle(user, 1)
	}
	p.beginIdle(40, 0)
	begin := func() error {
		_, err := p.keys.Begin(t.Context(), 40, "idle", wire.PurposeSign, wire.Params{wire.TagDigest.Of(wire.DigestSHA256)})
		return err
	}
	if err := begin(); !errors.Is(err, wire.ErrTooManyOperations) {
		t.Errorf("among recent operations of one user each: %v", err)
	}
	p.advance(5 * time.Second)
	p.must(begin())
}

// A gatedDisk holds up the next opening of a file until its gate is closed.
type gatedDisk struct {
	disk.FS
	name          string
	reached, gate chan struct{}
}

func (d *gatedDisk) Open(name string) (disk.File, error) {
	if name == d.name {
		select {
		case d.reached <- struct{}{}:
			<-d.gate
		default:
		}
	}
	return d.FS.Open(name)
}

func TestOneUsersCallHoldsUpNoOthers(t *testing.T) {
	p, ctx := newPhone(newBench(t)), t.Context()
	p.secure()
	p.must(p.lock.Set(ctx, 1, newPIN()))
	p.off()
	slow := &gatedDisk{FS: p.disk, name: userFile + ".count", reached: make(chan struct{}), gate: make(chan struct{})}
	p.config.Rig.Disk = slow
	var err error
	p.device, err = Start(ctx, p.config)
	p.must(err)

	stuck, stop := make(chan error, 1), make(chan struct{})
	go func() {
		for {
			select {
			case <-stop:
				close(stuck)
				return
			default:
				if err := p.unlock(); err != nil {
					stuck <- err
				}
			}
		}
	}()
	<-slow.reached
	close(stop)
	patient, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	_, unlockErr := p.lock.Unlock(patient, 1, newPIN())
	changeErr := p.lock.Change(patient, 1, newPIN(), oldPIN())
	close(slow.gate)
	p.must(errors.Join(unlockErr, changeErr, <-stuck))
}
