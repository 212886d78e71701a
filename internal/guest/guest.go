// Package guest serves a virtual machine's Android on the ports where Cuttlefish's
// HALs and bootloader look for their TEE. docs/cuttlefish.md has the wires.
//
// It runs in the normal world, as "guest" on the bus. A guest has no timeouts and
// cannot find its place in a stream again, so each request gets exactly one reply,
// whatever becomes of it. Each port has a goroutine of its own.
//
// Two things restart, and each has its type here. A [guestBoot] is one boot of the
// virtual machine, and starts with a power cycle of the TEE. A [teeBoot] is one boot
// of the TEE, of which a lab can cause many within one guestBoot.
package guest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"

	"github.com/swtee/swtee/ipc"
)

// A Port is the host's end of one of the guest's consoles. Its files must be
// non-blocking. If Out is a FIFO, it should be open for reading too, so that replies
// to a guest that has gone can be taken back.
type Port struct{ In, Out *os.File }

// Wiring is all that connects a guest to the host. Any part may be left out.
type Wiring struct {
	Keymaster, Gatekeeper, OemLock, KeyMint, Weaver Port

	// These three tell of the guest's reboots.
	KernelEvents *os.File // from Cuttlefish's log monitor
	Monitor      Port     // QEMU's, speaking QMP
	Reboot       *os.File // on which any bytes mean a reboot

	SnapshotControl *os.File     // on which Cuttlefish's launcher suspends and resumes
	ConfirmationUI  net.Listener // for the host process that shows the dialog
}

// Close closes every part.
func (w Wiring) Close() {
	files := []*os.File{w.KernelEvents, w.Reboot, w.SnapshotControl}
	for _, port := range []Port{w.Keymaster, w.Gatekeeper, w.OemLock, w.KeyMint, w.Weaver, w.Monitor} {
		files = append(files, port.In, port.Out)
	}
	for _, file := range files {
		if file != nil {
			file.Close()
		}
	}
	if w.ConfirmationUI != nil {
		w.ConfirmationUI.Close()
	}
}

// A Guest is a virtual machine, as its TEE sees it. The device tells it of its
// power, from before [Guest.Serve] is called.
type Guest struct {
	log      *slog.Logger
	power    power
	oemLock  oemLock
	reboots  *reboots
	warnings []string
	// awake is held for reading by each port that is at work, and for writing from
	// a suspend to its resume.
	awake sync.RWMutex
}

// New returns a guest that has made no call yet. The warnings are for the device's status.
func New(log *slog.Logger, warnings ...string) *Guest {
	g := &Guest{log: log, reboots: newReboots(log), warnings: warnings}
	g.power.back = make(chan struct{})
	g.oemLock.power = &g.power
	return g
}

// Warnings returns those that the guest was made with.
func (g *Guest) Warnings() []string { return g.warnings }

// SetPowerSwitch gives the guest the means to turn the TEE off and on again.
func (g *Guest) SetPowerSwitch(cycle func() error) { g.power.cycle = cycle }

// PoweredOn says that the TEE's apps have started, and takes over the guest's place
// on the bus. If the guest is already up, its boot-time calls are made again before
// any other.
func (g *Guest) PoweredOn(ctx context.Context, bus *ipc.Endpoint) {
	tee := newTEEBoot(bus)
	if err := g.reboots.current.Load().calls.repeat(ctx, tee.keyMint); err != nil {
		g.log.Warn("the guest's boot-time calls could not all be made again", "cause", err)
	}
	g.power.on(tee)
}

// PoweringOff says that the TEE's apps are about to be killed. Calls in flight
// fail, and later ones wait for the power to come back.
func (g *Guest) PoweringOff() { g.power.off() }

// Serve is [Guest.Run] with its error in the log. Its name is released.
func (g *Guest) Serve(ctx context.Context, wiring Wiring) {
	if err := g.Run(ctx, wiring); err != nil {
		g.log.Error("the guest is not served", "cause", err)
	}
}

// Run answers the guest until ctx ends, and closes the wiring.
func (g *Guest) Run(ctx context.Context, wiring Wiring) error {
	channels := g.channels(wiring)
	if err := g.reboots.follow(signalsOf(wiring, g.log), channels); err != nil {
		wiring.Close()
		return fmt.Errorf("watching the guest's ports: %w", err)
	}

	var tasks sync.WaitGroup
	start := func(name string, serve func() error) {
		tasks.Go(func() {
			if err := serve(); ctx.Err() == nil && !errors.Is(err, io.EOF) {
				g.log.Error(fmt.Sprintf("%s is no longer served", name), "cause", err)
			}
		})
	}
	for _, c := range channels {
		start("the port of "+c.name, c.serve)
	}
	start("the news of reboots", g.reboots.watch)
	tasks.Go(func() { g.reboots.cyclePower(func() { g.powerCycle(ctx) }) })
	if wiring.SnapshotControl != nil {
		start("snapshot control", func() error { return serveSuspends(wiring.SnapshotControl, &g.awake) })
	}
	if wiring.ConfirmationUI != nil {
		start("ConfirmationUI", func() error { return serveConfirmations(ctx, wiring.ConfirmationUI, g.power.confirm, g.log) })
	}

	<-ctx.Done()
	g.reboots.stop()
	g.reboots.arrivals.epoll.Close()
	wiring.Close()
	tasks.Wait()
	return nil
}

func (g *Guest) channels(wiring Wiring) (channels []*channel) {
	for _, c := range []*channel{
		{name: "keymaster", port: wiring.Keymaster, service: keymaster{}, bootloader: true, sharedWith: keyMint{power: &g.power}},
		{name: "oemlock", port: wiring.OemLock, service: &g.oemLock, bootloader: true},
		{name: "gatekeeper", port: wiring.Gatekeeper, service: gatekeeper{power: &g.power}},
		{name: "keymint", port: wiring.KeyMint, service: keyMint{power: &g.power}},
		{name: "weaver", port: wiring.Weaver, service: weaver{power: &g.power}},
	} {
		if c.port.In != nil {
			c.log, c.reboots, c.awake = g.log.With("port", c.name), g.reboots, &g.awake
			channels = append(channels, c)
		}
	}
	return channels
}

// powerCycle gives a guest that is starting a TEE that has just started.
func (g *Guest) powerCycle(ctx context.Context) {
	g.log.Info("the guest is booting, so its TEE is power-cycled")
	g.oemLock.memorize(ctx)
	defer g.oemLock.forget()
	if err := g.power.cycle(); err != nil && ctx.Err() == nil {
		g.log.Error("the TEE did not boot again", "cause", err)
	}
}
