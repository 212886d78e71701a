package device

import (
	"context"
	"encoding/json"
	"path/filepath"
	"sync"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// tpmPort is the platform's TPM driver, for hwkey.
const tpmPort = "swtee.tpm"

// openTPM is answered with the binding as JSON, or nothing for a new device.
type openTPM struct{}

func (openTPM) Op() ipc.Op[[]byte] { return ipc.Op[[]byte]{Code: 1, Name: "open"} }

type sendToTPM struct{ Command []byte }

func (sendToTPM) Op() ipc.Op[[]byte] { return ipc.Op[[]byte]{Code: 2, Name: "command"} }

// closeTPM is answered once NewBinding, if there is one, is durable. No key that
// follows from it may be used before then.
type closeTPM struct{ NewBinding []byte }

func (closeTPM) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 3, Name: "close"} }

// A tpmLease is the device's only connection to its TPM until it is closed.
type tpmLease struct {
	*tpm.Conn
	endTurn func()
}

func (d *Device) leaseTPM(ctx context.Context, options tpm.OpenOptions) (*tpmLease, error) {
	d.tpmTurn.Lock()
	conn, err := tpm.Open(ctx, d.currentIdentity().TPM, options)
	if err != nil {
		d.tpmTurn.Unlock()
		return nil, err
	}
	return &tpmLease{conn, sync.OnceFunc(d.tpmTurn.Unlock)}, nil
}

func (l *tpmLease) Close() error {
	defer l.endTurn()
	return l.Conn.Close()
}

// A tpmRelay holds the TPM from openTPM to closeTPM.
type tpmRelay struct {
	mu   sync.Mutex
	conn *tpmLease
	warm chan opening // has a TPM that was started ahead of openTPM
}

type opening struct {
	conn *tpmLease
	err  error
}

// warmTPM starts a simulated TPM, whose process takes as long to load as hwkey's.
func (b *boot) warmTPM() {
	if !b.currentIdentity().TPM.InStateDir() || b.config.Rig != nil && b.config.Rig.Root != nil {
		return
	}
	warm := make(chan opening, 1)
	b.tpm.swapWarm(warm)
	go func() {
		conn, err := b.leaseForRoot(b.life)
		warm <- opening{conn, err}
	}()
	b.own(closerFunc(func() {
		if unused := b.tpm.swapWarm(nil); unused != nil {
			if opened := <-unused; opened.err == nil {
				opened.conn.Close()
			}
		}
	}))
}

type closerFunc func()

func (f closerFunc) Close() error {
	f()
	return nil
}

func (r *tpmRelay) swapWarm(next chan opening) (previous chan opening) {
	r.mu.Lock()
	defer r.mu.Unlock()
	previous, r.warm = r.warm, next
	return previous
}

func (d *Device) leaseForRoot(ctx context.Context) (*tpmLease, error) {
	return d.leaseTPM(ctx, tpm.OpenOptions{
		Dir: filepath.Join(d.config.Dir, tpmDir), Create: d.currentIdentity().unbound(),
		Embedded: d.config.EmbeddedTPM, Guard: d.config.TPMGuard,
	})
}

func (r *tpmRelay) hold(conn *tpmLease) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.conn != nil {
		r.conn.Close()
	}
	r.conn = conn
}

func (r *tpmRelay) release() { r.hold(nil) }

func (r *tpmRelay) send(_ context.Context, request sendToTPM) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.conn == nil {
		return nil, ipc.ErrClosed
	}
	return r.conn.Send(request.Command)
}

func (d *Device) tpmMux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, d.openTPM)
	ipc.Handle(mux, d.tpm.send)
	ipc.Handle(mux, d.closeTPM)
	return mux
}

func (d *Device) openTPM(ctx context.Context, _ openTPM) ([]byte, error) {
	d.tpm.release()
	var opened opening
	if warm := d.tpm.swapWarm(nil); warm != nil {
		opened = <-warm
	} else {
		opened.conn, opened.err = d.leaseForRoot(ctx)
	}
	if opened.err != nil {
		return nil, opened.err
	}
	d.tpm.hold(opened.conn)
	context.AfterFunc(ctx, func() { opened.conn.Close() }) // in case hwkey dies
	id := d.currentIdentity()
	if id.unbound() {
		return nil, nil
	}
	return json.Marshal(id.Binding)
}

func (d *Device) closeTPM(_ context.Context, request closeTPM) (done struct{}, err error) {
	d.tpm.release()
	if len(request.NewBinding) == 0 {
		return done, nil
	}
	binding := new(tpm.Binding)
	if err := json.Unmarshal(request.NewBinding, binding); err != nil {
		return done, err
	}
	return done, d.update(func(id *identity) { id.Binding = binding })
}
