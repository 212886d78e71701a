package guest

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A guestBoot is one boot of the virtual machine.
type guestBoot struct {
	life  context.Context // ends at the next boot
	end   context.CancelFunc
	began time.Time
	calls bootCalls
}

// reboots follows the guest's boots.
type reboots struct {
	life     context.Context // ends when the guest is no longer served
	stop     context.CancelFunc
	current  atomic.Pointer[guestBoot]
	signals  []*signal
	onReboot func()

	mu sync.Mutex // held while signals are read, and until a reboot is whole
}

func newReboots() *reboots {
	r := new(reboots)
	r.life, r.stop = context.WithCancel(context.Background())
	r.current.Store(r.newBoot())
	return r
}

func (r *reboots) newBoot() *guestBoot {
	boot := &guestBoot{began: time.Now()}
	boot.life, boot.end = context.WithCancel(r.life)
	return boot
}

// watch acts on a signal as its news arrives, until it fails or ends.
func (r *reboots) watch(s *signal) error {
	for {
		if err := await(s.file, input); err != nil {
			return err
		}
		r.catchUp()
		r.mu.Lock()
		err := s.err
		r.mu.Unlock()
		if err != nil {
			return err
		}
	}
}

// catchUp acts on the news that has arrived so far. A port calls it before it reads,
// so that a request which was sent after a reboot's signal is served after that reboot.
func (r *reboots) catchUp() {
	r.mu.Lock()
	defer r.mu.Unlock()
	rebooted := false
	for _, s := range r.signals {
		if s.poll() {
			rebooted = true
		}
	}
	if rebooted {
		r.current.Swap(r.newBoot()).end()
		r.onReboot()
	}
}
