package device

import (
	"context"
	"sync"

	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

// A controlServer answers run/control.sock.
type controlServer struct {
	machine *machine
	power   *powerSwitch
	// turn makes the calls on snapshots and settings take turns, since some have two parts.
	turn *sync.Mutex
}

func (s controlServer) mux() *ipc.Mux {
	mux, lab := &ipc.Mux{Untraced: true}, labServer{s.machine}
	ipc.Handle(mux, s.ping)
	ipc.Handle(mux, s.stop)
	ipc.Handle(mux, lab.struck)
	ipc.Handle(mux, newTracer(s.machine.bus).collect)
	ipc.Handle(mux, withBoot(s.power, s.status))
	ipc.Handle(mux, withBoot(s.power, s.policies))
	ipc.Handle(mux, withBoot(s.power, s.appFiles))
	ipc.Handle(mux, withBoot(s.power, s.deleteAppFiles))

	ipc.Handle(mux, labOnly(s.machine, s.reboot))
	ipc.Handle(mux, labOnly(s.machine, s.rebootWith))
	ipc.Handle(mux, labOnly(s.machine, s.rebootSet))
	ipc.Handle(mux, labOnly(s.machine, s.snapshot))
	ipc.Handle(mux, labOnly(s.machine, s.snapshots))
	ipc.Handle(mux, labOnly(s.machine, s.deleteSnapshot))
	ipc.Handle(mux, labOnly(s.machine, s.restore))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, lab.advance)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, lab.arm)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, lab.expire)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, lab.crash)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, lab.slow)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, lab.failCall)))
	ipc.Handle(mux, labOnly(s.machine, withBoot(s.power, lab.confirm)))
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
	status := describe(ctx, s.machine, b)
	return status, context.Cause(ctx) // a reboot may have cut it short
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
	return control.Done{}, s.power.rebootAfter("reboot", nil)
}

func (s controlServer) rebootWith(ctx context.Context, r control.RebootWithRequest) (control.Done, error) {
	chosen, err := loadSettings(r.Path)
	if err != nil {
		return control.Done{}, err
	}
	return control.Done{}, s.rebootChanging(ctx, func(settings.Settings) (settings.Settings, error) { return chosen, nil })
}

func (s controlServer) rebootSet(ctx context.Context, r control.RebootSetRequest) (control.Done, error) {
	return control.Done{}, s.rebootChanging(ctx, func(present settings.Settings) (settings.Settings, error) { return changeSettings(present, r) })
}

func (s controlServer) rebootChanging(ctx context.Context, change func(present settings.Settings) (settings.Settings, error)) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	return s.power.rebootWith(ctx, change)
}

// alone runs a call on the snapshots, with no reboot or other such call meanwhile.
func (s controlServer) alone(do func() error) error {
	s.turn.Lock()
	defer s.turn.Unlock()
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
	s.turn.Lock()
	defer s.turn.Unlock()
	// A bad snapshot or a full disk is refused without a reboot.
	if err := s.power.alone(snapshot.StageRestore); err != nil {
		return control.Done{}, err
	}
	return control.Done{}, s.power.rebootAfter("restore "+r.Name, snapshot.BeginRestore)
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
