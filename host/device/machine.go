package device

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"

	"github.com/swtee/swtee/apps/hwkey"
	"github.com/swtee/swtee/apps/storage"
	"github.com/swtee/swtee/internal/board"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

// A machine is what lasts through reboots: the locked state directory, the bus
// and the board.
type machine struct {
	config   Config
	disk     disk.FS
	dir      *statedir.Held // nil after openBeside
	identity *statedir.Record
	bus      *ipc.Bus
	platform *ipc.Endpoint
	board    *board.Board
	faults   *faultLog

	life context.Context // ends, with the cause, when the device should stop
	stop context.CancelCauseFunc
}

// openMachine takes the state directory and builds the board, with the power off
// and no port open.
func openMachine(ctx context.Context, config Config) (_ *machine, err error) {
	if config.Dir, err = filepath.Abs(config.Dir); err != nil {
		return nil, err
	}
	dir, err := lockDir(ctx, config.Dir)
	if err != nil {
		return nil, err
	}
	fsys := dir.FS()
	if config.Rig != nil {
		fsys = config.Rig.Disk
	}
	m, err := buildMachine(config, fsys)
	if err != nil {
		dir.Close()
		return nil, err
	}
	m.dir = dir
	return m, nil
}

// openBeside is openMachine for a state directory that someone holds already.
func openBeside(config Config) (_ *machine, err error) {
	if config.Dir, err = filepath.Abs(config.Dir); err != nil {
		return nil, err
	}
	return buildMachine(config, config.disk())
}

func buildMachine(config Config, fsys disk.FS) (_ *machine, err error) {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	m := &machine{config: config, disk: fsys}
	if m.identity, err = openIdentity(m.disk, config); err != nil {
		return nil, err
	}
	m.bus = ipc.NewBus()
	m.faults = &faultLog{bus: m.bus}
	m.bus.OnStrike(m.faults.struck)
	ports := append(board.Ports(hwkey.App().UUID, storage.App(nil).UUID), ipc.Port{Name: control.Port, NonSecure: true})
	if m.platform, err = join(m.bus, boardwire.Platform(), ports...); err != nil {
		m.bus.Close()
		return nil, err
	}
	m.life, m.stop = context.WithCancelCause(context.Background())
	m.board = board.New(board.Config{
		Identity: m.identity, TPMDir: filepath.Join(config.Dir, statedir.TPMDir),
		EmbeddedTPM: config.EmbeddedTPM, TPMGuard: config.TPMGuard, Recovering: config.recoveryKey != nil,
		RPMBSocket: m.rpmbSocket(),
	})
	return m, nil
}

// lockDir locks a state directory, and gives up at once if a device answers there.
func lockDir(ctx context.Context, dir string) (*statedir.Held, error) {
	return statedir.Lock(ctx, dir, func() bool { return control.Ping(ctx, dir) == nil })
}

// reportLab puts something that a lab does to the whole device in the traces.
func (m *machine) reportLab(op, detail string) {
	m.bus.Report(ipc.Event{From: "lab", To: "platform", Op: op, Result: "ok", Detail: detail})
}

// rpmbSocket names the outside RPMB device. It is empty with an image.
func (m *machine) rpmbSocket() string {
	return cmp.Or(m.config.RPMBSocket, m.identity.Get().RPMBSocket)
}

// snapshot returns the snapshot of that name, if this device can have one.
func (m *machine) snapshot(name string) (statedir.Snapshot, error) {
	snapshot, err := statedir.NamedSnapshot(m.disk, name)
	if err != nil {
		return snapshot, err
	}
	if m.rpmbSocket() != "" || m.identity.Get().Anchor != nil {
		return snapshot, ipc.WithHint(errors.New("a device with an outside RPMB or a TPM anchor cannot be put back in time"),
			"make a lab device without --rpmb and --anchor")
	}
	return snapshot, nil
}

// close lets go of everything. The power must be off.
func (m *machine) close() {
	m.stop(nil)
	m.platform.Close()
	m.board.Close()
	m.bus.Close()
	if m.dir != nil {
		m.dir.Close()
	}
}
