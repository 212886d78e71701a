package guest

import (
	"context"
	"errors"
	"sync"
	"time"

	confirmationwire "github.com/swtee/swtee/apps/confirmationui/wire"
	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymintwire "github.com/swtee/swtee/apps/keymint/wire"
	oemlockwire "github.com/swtee/swtee/apps/oemlock/wire"
	weaverwire "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/ipc"
)

const (
	// callTimeout bounds the answer to one request. It outlasts the minute for which
	// a lab can slow an app.
	callTimeout = 90 * time.Second
	// restartTimeout is how long a call waits for an app that has crashed.
	restartTimeout = 15 * time.Second
	// maxAttempts bounds how often a call that does no harm twice is made.
	maxAttempts = 3
	// dyingPause follows a call that its app's end cut short. For a moment the bus
	// still hands new channels to that process, and the next call would fail too.
	dyingPause = 100 * time.Millisecond
)

// A teeBoot is the guest's clients in one boot of the TEE. They never reach the
// next boot's apps, which may not have had their boot-time calls yet.
type teeBoot struct {
	bus                                                *ipc.Endpoint
	gatekeeper, keyMint, weaver, oemLock, confirmation *ipc.Client
}

func newTEEBoot(bus *ipc.Endpoint) *teeBoot {
	dialer := func(port string) ipc.Dialer {
		return func(ctx context.Context) (*ipc.Conn, error) {
			ctx, cancel := context.WithTimeoutCause(ctx, restartTimeout, ipc.ErrNotFound.With("%s is not open", port))
			defer cancel()
			return bus.DialWait(ctx, port)
		}
	}
	return &teeBoot{
		bus:          bus,
		gatekeeper:   ipc.NewClient(dialer(gatekeeperwire.Port), gatekeeperwire.Dialect()),
		keyMint:      ipc.NewClient(dialer(keymintwire.Port), keymintwire.Dialect()),
		weaver:       ipc.NewClient(dialer(weaverwire.Port), weaverwire.Dialect()),
		oemLock:      ipc.NewClient(dialer(oemlockwire.Port), ipc.Dialect{}),
		confirmation: ipc.NewClient(dialer(confirmationwire.Port), ipc.Dialect{}),
	}
}

// power follows the TEE's power.
type power struct {
	cycle func() error

	mu   sync.Mutex
	tee  *teeBoot      // nil while the power is off
	back chan struct{} // closed when it is next on
}

func (p *power) on(tee *teeBoot) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tee = tee
	close(p.back)
	p.back = make(chan struct{})
}

func (p *power) off() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.tee != nil {
		p.tee.bus.Close()
		p.tee = nil
	}
}

// await returns the TEE as soon as it has power.
func (p *power) await(ctx context.Context) (*teeBoot, error) {
	for {
		p.mu.Lock()
		tee, back := p.tee, p.back
		p.mu.Unlock()
		if tee != nil {
			return tee, nil
		}
		select {
		case <-back:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// retrying makes a call again if a crash or a power cut ended it. It is not for a
// guess, which may have been counted.
func retrying[Reply any](call func() (Reply, error)) (reply Reply, err error) {
	for attempt := 1; ; attempt++ {
		reply, err = call()
		if !errors.Is(err, ipc.ErrClosed) || attempt == maxAttempts {
			return reply, err
		}
		time.Sleep(dyingPause)
	}
}
