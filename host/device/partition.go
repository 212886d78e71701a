package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee"
)

// spawnStorage opens the files that secure storage stands on, since its process
// can open none.
func (b *boot) spawnStorage(ctx context.Context, erasing bool) (*tee.Instance, error) {
	spec := tee.Spec{App: storageApp(nil)}
	if b.config.Rig != nil {
		spec.App = storageApp(b.config.Rig.Relay)
	}
	var makeData, makeImage func(disk.File) error
	isNew := b.currentIdentity().Phase == making
	if isNew {
		makeImage = blankImage(b.config.RPMBBlocks)
	}
	if isNew || erasing {
		makeData = func(disk.File) error { return nil }
		if err := disk.MakeDir(b.disk, storageDir); err != nil {
			return nil, err
		}
	}
	data, err := openLocked(ctx, b.disk, storageFile, makeData)
	if err != nil {
		return nil, err
	}
	b.own(data)
	spec.Files = []tee.File{data}
	if b.outside == nil {
		image, err := openLocked(ctx, b.disk, imageFile, makeImage)
		if err != nil {
			return nil, err
		}
		b.own(image)
		spec.Files = append(spec.Files, image)
	}
	return b.spawn(spec)
}

// openLocked opens a file, which fill, if not nil, may make. The lock passes to
// the storage process, so the next boot cannot overlap one that is dying.
func openLocked(ctx context.Context, fsys disk.FS, name string, fill func(disk.File) error) (disk.File, error) {
	file, err := fsys.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		if fill == nil {
			return nil, &ipc.Error{Cause: name + " is missing", Remedy: discardHint}
		}
		if err = disk.Replace(fsys, name, fill); err == nil {
			file, err = fsys.Open(name)
		}
	}
	if err != nil {
		return nil, err
	}
	if onDisk, ok := file.(interface{ Fd() uintptr }); ok {
		if err := lock(ctx, onDisk, func() bool { return false }); err != nil {
			file.Close()
			return nil, &ipc.Error{Cause: fmt.Sprintf("%s is in use", name), Remedy: "stop the swtee that has it open"}
		}
	}
	return file, nil
}

// rpmbPort is the platform's driver for an outside RPMB device, as storageproxyd
// is Trusty's.
const rpmbPort = "swtee.rpmb"

type exchangeRequest struct {
	Frames  []rpmb.Frame
	Replies int
}

func (exchangeRequest) Op() ipc.Op[[]rpmb.Frame] {
	return ipc.Op[[]rpmb.Frame]{Code: 1, Name: "exchange"}
}

func (d *Device) rpmbSocket() string {
	return cmp.Or(d.config.RPMBSocket, d.currentIdentity().RPMBSocket)
}

func (d *Device) rpmbMux() *ipc.Mux {
	mux := &ipc.Mux{Untraced: true}
	path := d.rpmbSocket()
	if path == "" {
		return mux
	}
	d.outside = rpmb.NewSocket(func(ctx context.Context) (net.Conn, error) { return ipc.DialUnix(ctx, path) })
	ipc.Handle(mux, func(ctx context.Context, r exchangeRequest) ([]rpmb.Frame, error) {
		frames, err := d.outside.Exchange(ctx, r.Frames, r.Replies)
		if err != nil {
			return nil, &ipc.Error{Cause: err.Error(), Remedy: fmt.Sprintf("check that an RPMB device is listening at %q", path)}
		}
		return frames, nil
	})
	return mux
}

type relayedRPMB struct{ platform *ipc.Client }

func (r relayedRPMB) Exchange(ctx context.Context, request []rpmb.Frame, replies int) ([]rpmb.Frame, error) {
	return ipc.Call(ctx, r.platform, exchangeRequest{request, replies})
}
