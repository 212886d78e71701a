package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/tpm"
)

// anchorPort is the platform's driver for the TPM's NV counter, for storage. It
// holds the TPM for one request at a time.
const anchorPort = "swtee.anchor"

type (
	// openAnchor is answered with the counter's index. On a device that is being
	// made, it makes the counter.
	openAnchor struct{}
	readAnchor struct{}
	stepAnchor struct{}
)

func (openAnchor) Op() ipc.Op[uint32] { return ipc.Op[uint32]{Code: 1, Name: "open"} }
func (readAnchor) Op() ipc.Op[uint64] { return ipc.Op[uint64]{Code: 2, Name: "read"} }
func (stepAnchor) Op() ipc.Op[uint64] { return ipc.Op[uint64]{Code: 3, Name: "step"} }

var errNotAnchored = &ipc.Error{
	Cause:  "this device was made without a rollback anchor",
	Remedy: "leave out --anchor, or erase the device with `swtee reset` and choose again",
}

// checkAnchor refuses to promise an anchor that the device cannot have.
func (id identity) checkAnchor(wanted bool) error {
	switch {
	case !wanted:
	case id.TPM.InStateDir():
		return &ipc.Error{
			Cause:  fmt.Sprintf("the TPM %s cannot be an anchor: it lives in the state directory, so an old copy would bring its old counter", id.TPM),
			Remedy: "make the device on an outside TPM: --tpm device, unix:PATH or tcp:HOST:PORT",
		}
	case id.Anchor == nil && id.Phase == made:
		return errNotAnchored
	}
	return nil
}

func (d *Device) anchorMux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, d.openAnchor)
	ipc.Handle(mux, func(ctx context.Context, _ readAnchor) (uint64, error) { return d.useAnchor(ctx, tpm.Counter.Read) })
	ipc.Handle(mux, func(ctx context.Context, _ stepAnchor) (uint64, error) { return d.useAnchor(ctx, tpm.Counter.Step) })
	return mux
}

func (d *Device) openAnchor(ctx context.Context, _ openAnchor) (uint32, error) {
	id := d.currentIdentity()
	if id.Phase == made {
		if id.Anchor == nil {
			return 0, errNotAnchored
		}
		return id.Anchor.Index, nil
	}
	conn, err := d.leaseTPM(ctx, tpm.OpenOptions{Guard: d.config.TPMGuard})
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	if id.Anchor == nil {
		counter, err := tpm.ChooseCounter(conn)
		if err != nil {
			return 0, err
		}
		id.Anchor = &counter
		if err := d.update(func(id *identity) { id.Anchor = &counter }); err != nil {
			return 0, err
		}
	}
	return id.Anchor.Index, id.Anchor.Define(conn, d.config.OwnerPassword)
}

func (d *Device) useAnchor(ctx context.Context, use func(tpm.Counter, transport.TPM) (uint64, error)) (uint64, error) {
	counter := d.currentIdentity().Anchor
	if counter == nil {
		return 0, errNotAnchored
	}
	conn, err := d.leaseTPM(d.ctx, tpm.OpenOptions{}) // nothing is loaded, so it needs no guard
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	// If storage died while this request waited, its successor makes up for the
	// step. Making it twice would look like a rollback.
	if ipc.HungUp(ctx) {
		return 0, ipc.ErrClosed
	}
	return use(*counter, conn)
}

func freeAnchor(ctx context.Context, id identity, config Config) error {
	if id.Anchor == nil {
		return nil
	}
	conn, err := tpm.Open(ctx, cmp.Or(config.TPM, id.TPM), tpm.OpenOptions{Guard: config.TPMGuard})
	if err != nil {
		return err
	}
	defer conn.Close()
	return id.Anchor.Free(conn, config.OwnerPassword)
}

// discardAnchor frees the index if it can. It fails only where running the
// command again would help.
func discardAnchor(ctx context.Context, config Config) error {
	id, _ := loadIdentity(config.disk()) // a damaged one names no index
	if id == nil {
		return nil
	}
	err := freeAnchor(ctx, *id, config)
	if err == nil || ctx.Err() != nil || errors.Is(err, tpm.ErrOwnerPassword) {
		return err
	}
	if config.Log != nil {
		config.Log.Warn("the anchor stays in the TPM", "cause", err, "remedy", fmt.Sprintf("tpm2_nvundefine %#x", id.Anchor.Index))
	}
	return nil
}

// A relayedAnchor is the counter as the storage app sees it.
type relayedAnchor struct {
	platform *ipc.Client
	index    uint32
	read     atomic.Bool
}

func (a *relayedAnchor) ID() uint32 { return a.index }

func (a *relayedAnchor) Read(ctx context.Context) (uint64, error) {
	a.read.Store(true)
	return ipc.Call(ctx, a.platform, readAnchor{})
}

func (a *relayedAnchor) Step(ctx context.Context) (uint64, error) {
	return ipc.Call(ctx, a.platform, stepAnchor{})
}

// openStorage is [securestorage.Open], with the platform's anchor if asked.
func openStorage(ctx context.Context, bus *ipc.Endpoint, config securestorage.Config, anchored bool) (_ *securestorage.Service, err error) {
	if !anchored {
		return securestorage.Open(ctx, config)
	}
	anchor := &relayedAnchor{platform: bus.Client(anchorPort, ipc.Dialect{}, 0)}
	if anchor.index, err = ipc.Call(ctx, anchor.platform, openAnchor{}); err != nil {
		return nil, err
	}
	config.Anchor = anchor
	service, err := securestorage.Open(ctx, config)
	if err == nil && !anchor.read.Load() { // only empty storage takes up an anchor
		return nil, &ipc.Error{Cause: "it does not follow the anchor: a set-up or a reset was cut short", Remedy: "run `swtee reset`"}
	}
	return service, err
}
