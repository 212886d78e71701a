// Package oemlock is the trusted app that remembers, in tamper-proof storage,
// whether the bootloader is locked and whether it may be unlocked. Obeying that is
// left to the bootloader. Only `swtee secure-env` runs it.
package oemlock

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/swtee/swtee/apps/oemlock/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
)

const (
	fileName    = "state"
	fileVersion = 1
)

// App returns the app.
func App() tee.App {
	return tee.App{
		Manifest: tee.Manifest{
			Name:  "oemlock",
			UUID:  ipc.MustUUID("c2a7e916-4f38-4d5b-9b60-81d3f05a7c24"),
			Ports: []ipc.Port{{Name: wire.Port, NonSecure: true}},
		},
		Start: func(_ context.Context, env *tee.Env) error {
			lock := &oemLock{files: securestorage.NewClient(env.Bus)}
			return env.Bus.Serve(wire.Port, lock.mux())
		},
	}
}

// storage is the part of secure storage that OemLock needs.
type storage interface {
	Read(ctx context.Context, name string) ([]byte, error)
	Write(ctx context.Context, name string, data []byte) error
}

type oemLock struct {
	mu    sync.Mutex // the fields share a file, so changes take turns
	files storage
}

func (o *oemLock) mux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, func(ctx context.Context, _ wire.GetRequest) (wire.State, error) { return o.load(ctx) })
	ipc.Handle(mux, o.set)
	return mux
}

func (o *oemLock) set(ctx context.Context, r wire.SetRequest) (wire.State, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	old, err := o.load(ctx)
	if err != nil {
		return wire.State{}, err
	}
	next := old
	switch r.Field {
	case wire.AllowedByCarrier:
		next.AllowedByCarrier = r.Value
	case wire.AllowedByDevice:
		next.AllowedByDevice = r.Value
	case wire.Locked:
		next.Locked = r.Value
	default:
		return wire.State{}, fmt.Errorf("field %d cannot be set", r.Field)
	}
	if next == old {
		return old, nil
	}
	data, err := ipc.MarshalVersioned(fileVersion, next)
	if err != nil {
		return wire.State{}, err
	}
	return next, o.files.Write(ctx, fileName, data)
}

// load gives a new device's state only where there is no file. Taking a fault for
// that would unlock the bootloader.
func (o *oemLock) load(ctx context.Context) (wire.State, error) {
	data, err := o.files.Read(ctx, fileName)
	if errors.Is(err, securestorage.ErrNotFound) {
		return wire.State{AllowedByCarrier: true, AllowedByDevice: true}, nil
	}
	if err != nil {
		return wire.State{}, err
	}
	var state wire.State
	err = ipc.UnmarshalVersioned(data, fileVersion, &state)
	return state, err
}
