package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/swtee/swtee/apps/storage"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/tpm"
)

// Reset is a factory reset of a device that is not running. Every user, key and
// file is destroyed, and the policies and the anchor can be chosen again. The
// anchor's index is freed if this copy of the device is the newest, and is logged
// otherwise. The root secret with its binding and recovery key, the RPMB key and
// write counter, and being a lab device outlive it.
func Reset(ctx context.Context, config Config) error {
	m, err := openStopped(ctx, config)
	if err != nil {
		return err
	}
	defer m.close()
	err = eraseStorage(ctx, m)
	if errors.Is(err, tpm.ErrOwnerPassword) {
		return err
	}
	if err != nil {
		return ipc.WithHint(errors.New(err.Error()), "a reset needs the device's TPM and RPMB; without them, use `swtee reset --discard`")
	}
	if err := statedir.RemoveUserData(m.disk); err != nil {
		return err
	}
	return m.identity.Update(func(id *statedir.Identity) { id.Phase, id.Anchor = statedir.Making, nil })
}

// eraseStorage frees the anchor first, while storage can still prove that it is its own.
func eraseStorage(ctx context.Context, m *machine) error {
	keys, err := startHwkey(ctx, m, readWrite)
	if err != nil {
		return err
	}
	defer keys.stop()
	if err := freeOwnAnchor(ctx, m, keys); err != nil {
		return err
	}
	return withStorage(ctx, m, storage.Erase, true, func(*boot) error { return nil })
}

// freeOwnAnchor frees the index only if storage is level with it. Every copy of a
// state directory names the same index, and the newest cannot boot without it.
func freeOwnAnchor(ctx context.Context, m *machine, keys *runningHwkey) error {
	id := m.identity.Get()
	if id.Anchor == nil {
		return nil
	}
	standing, doubt := inspectStorage(ctx, m, true)
	if standing.Newest {
		_, err := ipc.Call(ctx, keys.Client, boardwire.FreeAnchorRequest{})
		return err
	}
	if ctx.Err() == nil {
		logKeptAnchor(ctx, m.config, id, doubt)
	}
	return ctx.Err()
}

// logKeptAnchor says why an index stays in the TPM, unless it is not there.
func logKeptAnchor(ctx context.Context, config Config, id statedir.Identity, doubt error) {
	log := cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	switch {
	case anchorIsGone(ctx, cmp.Or(config.TPM, id.TPM), *id.Anchor):
	case errors.Is(doubt, securestorage.ErrRolledBack):
		log.Warn("the anchor stays in the TPM, for the newer copy of this device that follows it", "index", fmt.Sprintf("%#x", id.Anchor.Index))
	default:
		log.Warn("the anchor stays in the TPM, since another copy of this device may need it", "cause", doubt,
			"remedy", fmt.Sprintf("only if no copy is in use: tpm2_nvundefine %#x", id.Anchor.Index))
	}
}

func anchorIsGone(ctx context.Context, spec tpm.Spec, counter tpm.Counter) bool {
	conn, err := tpm.Open(ctx, spec, tpm.OpenOptions{})
	if err != nil {
		return false
	}
	defer conn.Close()
	exists, err := counter.Exists(conn)
	return err == nil && !exists
}

// Discard removes the device in config.Dir altogether, whatever state it is in.
// Other files there are left alone, and a directory with no sign of a device is
// refused. An outside RPMB device is useless afterwards,
// since its key cannot be changed. An anchor's index stays behind, and is logged,
// unless this copy of the device can be shown to be the newest.
func Discard(ctx context.Context, config Config) error {
	dir, err := lockDir(ctx, config.Dir)
	if err != nil {
		return err
	}
	defer dir.Close()
	fsys := dir.FS()
	if err := statedir.CheckRemovable(fsys, config.Dir); err != nil {
		return err
	}
	if err := discardAnchor(ctx, config); err != nil {
		return err
	}
	statedir.RemoveSockets(config.Dir)
	return statedir.RemoveDevice(fsys)
}

// discardAnchor frees the index if it can. It fails only where running the
// command again would help.
func discardAnchor(ctx context.Context, config Config) error {
	id, _ := statedir.LoadIdentity(config.disk()) // a damaged one names no index
	if id == nil || id.Anchor == nil {
		return nil
	}
	err := tryToFreeAnchor(ctx, config)
	if err == nil || ctx.Err() != nil || errors.Is(err, tpm.ErrOwnerPassword) {
		return err
	}
	logKeptAnchor(ctx, config, *id, err)
	return nil
}

// tryToFreeAnchor is for a caller that holds the state directory.
func tryToFreeAnchor(ctx context.Context, config Config) error {
	return withHwkeyBeside(ctx, config, func(m *machine, keys *runningHwkey) error { return freeOwnAnchor(ctx, m, keys) })
}
