package guest

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
)

// A guestBoot is one boot of the virtual machine.
type guestBoot struct {
	life    context.Context // ends at the next boot
	end     context.CancelFunc
	powered chan struct{} // closed once the TEE has been power-cycled for it
	calls   bootCalls
}

// reboots follows the guest's boots, and says to which of them each byte belongs.
type reboots struct {
	life    context.Context // ends when the guest is no longer served
	stop    context.CancelFunc
	log     *slog.Logger
	current atomic.Pointer[guestBoot]
	due     chan struct{} // has a value while a power cycle is

	// mu is held while any input is read or counted, which never waits.
	mu       sync.Mutex
	signals  []*signal
	channels []*channel
	arrivals *arrivals // of the signals, and then of the channels
}

func newReboots(log *slog.Logger) *reboots {
	r := &reboots{log: log, due: make(chan struct{}, 1)}
	r.life, r.stop = context.WithCancel(context.Background())
	first := r.newBoot()
	close(first.powered)
	r.current.Store(first)
	return r
}

func (r *reboots) newBoot() *guestBoot {
	boot := &guestBoot{powered: make(chan struct{})}
	boot.life, boot.end = context.WithCancel(r.life)
	return boot
}

// follow begins to note what arrives. Input that is there already counts as later than
// any news that is, since a guest may have started before its TEE.
func (r *reboots) follow(signals []*signal, channels []*channel) (err error) {
	var files []*os.File
	for _, s := range signals {
		files = append(files, s.file)
	}
	for _, c := range channels {
		files = append(files, c.port.In)
	}
	r.signals, r.channels = signals, channels
	r.arrivals, err = watchArrivals(files)
	return err
}

// watch notes input as it arrives, even for a port that is busy or suspended.
func (r *reboots) watch() error {
	for {
		if err := await(r.arrivals.epoll, input); err != nil {
			return err
		}
		r.mu.Lock()
		r.catchUp()
		r.mu.Unlock()
	}
}

// catchUp acts on what has arrived, in its order. The caller holds mu.
func (r *reboots) catchUp() {
	for _, i := range r.arrivals.take() {
		if i >= len(r.signals) {
			r.channels[i-len(r.signals)].noteInput()
		} else if r.tellsOfReboot(r.signals[i]) {
			r.begin()
		}
	}
}

func (r *reboots) tellsOfReboot(s *signal) bool {
	if s.err != nil {
		return false
	}
	rebooted := s.poll()
	if s.err != nil && !errors.Is(s.err, io.EOF) && r.life.Err() == nil {
		r.log.Error(s.name+" is no longer served", "cause", s.err)
	}
	return rebooted
}

func (r *reboots) begin() {
	r.current.Swap(r.newBoot()).end()
	for _, c := range r.channels {
		c.dropLeftovers()
	}
	select {
	case r.due <- struct{}{}:
	default:
	}
}

// cyclePower calls cycle for each new boot, or once for several that follow closely.
func (r *reboots) cyclePower(cycle func()) {
	for last := (*guestBoot)(nil); ; {
		select {
		case <-r.due:
		case <-r.life.Done():
			return
		}
		if boot := r.current.Load(); boot != last {
			cycle()
			close(boot.powered)
			last = boot
		}
	}
}
