package device

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/swtee/swtee/host/internal/calls"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

// A controlServer answers run/control.sock.
type controlServer struct {
	machine *machine
	power   *powerSwitch
	// snapshotting makes the calls on snapshots take turns. A restore has two parts.
	snapshotting *sync.Mutex
}

func (s controlServer) mux() *ipc.Mux {
	mux := &ipc.Mux{Untraced: true}
	ipc.Handle(mux, s.ping)
	ipc.Handle(mux, s.stop)
	ipc.Handle(mux, newTracer(s.machine.bus).collect)
	ipc.Handle(mux, withBoot(s.power, s.status))
	ipc.Handle(mux, withBoot(s.power, s.policies))
	ipc.Handle(mux, withBoot(s.power, s.appFiles))
	ipc.Handle(mux, withBoot(s.power, s.deleteAppFiles))

	ipc.Handle(mux, labOnly(s.machine, s.reboot))
	ipc.Handle(mux, labOnly(s.machine, s.rebootWith))
	ipc.Handle(mux, labOnly(s.machine, s.snapshot))
	ipc.Handle(mux, labOnly(s.machine, s.snapshots))
	ipc.Handle(mux, labOnly(s.machine, s.deleteSnapshot))
	ipc.Handle(mux, labOnly(s.machine, s.restore))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, s.advance)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, s.arm)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, s.expire)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, s.crash)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, s.slow)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, s.failCall)))
	return mux
}

// withBoot gives a handler the current boot, and holds off reboots meanwhile.
func withBoot[Req, Reply any](power *powerSwitch, handle func(context.Context, *boot, Req) (Reply, error)) func(context.Context, Req) (Reply, error) {
	return func(ctx context.Context, request Req) (reply Reply, err error) {
		err = power.whileOn(ctx, func(ctx context.Context, b *boot) (err error) {
			reply, err = handle(ctx, b, request)
			return err
		})
		return reply, err
	}
}

func labOnly[Req, Reply any](m *machine, handle func(context.Context, Req) (Reply, error)) func(context.Context, Req) (Reply, error) {
	return func(ctx context.Context, request Req) (reply Reply, err error) {
		if !m.identity.Get().Lab {
			return reply, control.ErrNotLab
		}
		return handle(ctx, request)
	}
}

func (s controlServer) ping(context.Context, control.PingRequest) (control.Done, error) {
	return control.Done{}, nil
}

func (s controlServer) stop(context.Context, control.StopRequest) (control.Done, error) {
	s.machine.stop(nil)
	return control.Done{}, nil
}

func (s controlServer) status(ctx context.Context, b *boot, _ control.StatusRequest) (control.Status, error) {
	return describe(ctx, s.machine, b), nil
}

func (s controlServer) policies(_ context.Context, b *boot, _ control.PoliciesRequest) (control.Policies, error) {
	return control.Policies{Gatekeeper: b.fixed.Gatekeeper, Weaver: b.fixed.Weaver}, nil
}

func (s controlServer) appFiles(ctx context.Context, b *boot, _ control.AppFilesRequest) ([]control.AppFiles, error) {
	return listAppFiles(ctx, b, s.machine.config.Settings.Apps)
}

func (s controlServer) deleteAppFiles(ctx context.Context, b *boot, r control.DeleteAppFilesRequest) (control.Done, error) {
	return control.Done{}, deleteAppFiles(ctx, b, r.UUID)
}

func (s controlServer) reboot(context.Context, control.RebootRequest) (control.Done, error) {
	return control.Done{}, s.power.reboot()
}

func (s controlServer) rebootWith(ctx context.Context, r control.RebootWithRequest) (control.Done, error) {
	chosen, err := loadSettings(r.Path)
	if err != nil {
		return control.Done{}, err
	}
	return control.Done{}, s.power.rebootWith(ctx, chosen)
}

// alone runs a call on the snapshots, with no reboot or other such call meanwhile.
func (s controlServer) alone(do func() error) error {
	s.snapshotting.Lock()
	defer s.snapshotting.Unlock()
	return s.power.alone(do)
}

func (s controlServer) snapshot(_ context.Context, r control.SnapshotRequest) (control.Done, error) {
	snapshot, err := s.machine.snapshot(r.Name)
	if err != nil {
		return control.Done{}, err
	}
	return control.Done{}, s.alone(snapshot.Take)
}

func (s controlServer) restore(_ context.Context, r control.RestoreRequest) (control.Done, error) {
	snapshot, err := s.machine.snapshot(r.Name)
	if err != nil {
		return control.Done{}, err
	}
	s.snapshotting.Lock()
	defer s.snapshotting.Unlock()
	// A bad snapshot or a full disk is refused without a reboot.
	if err := s.power.alone(snapshot.StageRestore); err != nil {
		return control.Done{}, err
	}
	return control.Done{}, s.power.rebootAfter(snapshot.BeginRestore)
}

func (s controlServer) snapshots(context.Context, control.SnapshotsRequest) (names []string, err error) {
	err = s.alone(func() error {
		names, err = statedir.SnapshotNames(s.machine.disk)
		return err
	})
	return names, err
}

func (s controlServer) deleteSnapshot(_ context.Context, r control.DeleteSnapshotRequest) (control.Done, error) {
	snapshot, err := statedir.NamedSnapshot(s.machine.disk, r.Name)
	if err != nil {
		return control.Done{}, err
	}
	return control.Done{}, s.alone(snapshot.Delete)
}

func (s controlServer) advance(_ context.Context, b *boot, r control.AdvanceRequest) (time.Duration, error) {
	if err := b.clock.Advance(r.By); err != nil {
		return 0, err
	}
	return b.clock.Now(), nil
}

func (s controlServer) arm(ctx context.Context, b *boot, r control.ArmRequest) (control.Done, error) {
	if r == (control.ArmRequest{}) {
		b.apps.unslow()
		if err := b.apps.disarm(ctx); err != nil {
			return control.Done{}, err
		}
	}
	return ipc.Call(ctx, b.storageAdmin, boardwire.ArmRequest(r))
}

func (s controlServer) expire(ctx context.Context, b *boot, _ control.ExpireRequest) (control.Done, error) {
	return ipc.Call(ctx, b.storageAdmin, boardwire.ExpireRequest{})
}

func (s controlServer) crash(_ context.Context, b *boot, r control.CrashRequest) (control.Done, error) {
	return control.Done{}, b.apps.crash(r.App)
}

func (s controlServer) slow(_ context.Context, b *boot, r control.SlowRequest) (control.Done, error) {
	return control.Done{}, b.apps.slow(r.App, r.Delay)
}

func (s controlServer) failCall(ctx context.Context, b *boot, r control.FailCallRequest) (control.Done, error) {
	own := false
	if !slices.Contains(normalWorldPorts(b.android.ports), calls.Port(r.App)) {
		instance, err := b.apps.find(r.App)
		if err != nil {
			return control.Done{}, err
		}
		own = !isBuiltIn(instance.Status().UUID)
	}
	fault, err := callFault(r, own)
	if err != nil {
		return control.Done{}, err
	}
	return control.Done{}, b.apps.inject(ctx, r.App, fault)
}
