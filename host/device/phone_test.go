package device

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
)

// resultOf returns the verdict in err, or "ok", or the text of a fault.
func resultOf(err error) locksettings.Result {
	if refused, ok := errors.AsType[*locksettings.RefusedError](err); ok {
		return refused.Result
	}
	if err != nil {
		return locksettings.Result("fault: " + err.Error())
	}
	return "ok"
}

func (p phone) unlock() error {
	_, err := p.lock.Unlock(p.t.Context(), 0, oldPIN())
	return err
}

func (p phone) touch(finger string) error {
	_, err := p.fingers.Touch(p.t.Context(), 0, finger)
	return err
}

func (p phone) want(what string, err error, want locksettings.Result) {
	p.t.Helper()
	if got := resultOf(err); got != want {
		p.t.Fatalf("%s: got %s, want %s", what, got, want)
	}
}

func (p phone) guessWrong(times int) {
	p.t.Helper()
	for i := range times {
		_, err := p.lock.Unlock(p.t.Context(), 0, locksettings.PIN(fmt.Sprint(9000+i)))
		p.want("a wrong PIN", err, locksettings.Wrong)
	}
}

func (p phone) enrollThumb() { p.must(p.enrollFinger("thumb")) }

func (p phone) enrollFinger(name string) error {
	ctx := p.t.Context()
	challenge, err := p.fingers.Challenge(ctx, 0)
	if err != nil {
		return err
	}
	unlocked, err := p.lock.UnlockFor(ctx, 0, oldPIN(), challenge)
	if err != nil {
		return err
	}
	return p.fingers.Enroll(ctx, 0, name, unlocked.Token)
}

func (p phone) advance(by time.Duration) {
	_, err := p.control.Advance(p.t.Context(), by)
	p.must(err)
}

// restart boots with other settings, and returns what the boot logged.
func (p phone) restart(chosen settings.Settings) string {
	p.t.Helper()
	return p.restartLogging(chosen).String()
}

// restartLogging returns a log that the device goes on writing to.
func (p phone) restartLogging(chosen settings.Settings) *bytes.Buffer {
	p.t.Helper()
	log := new(bytes.Buffer)
	p.off()
	p.config.Settings, p.config.Log = chosen, slog.New(slog.NewTextHandler(log, nil))
	p.on()
	return log
}

// fillStore enrolls users until secure storage has no room for another.
func (b *bench) fillStore() {
	ctx := b.t.Context()
	for uid := gatekeeperwire.UID(400_000); ; uid++ {
		if _, err := b.gatekeeper.Enroll(ctx, uid, pin()); err != nil {
			break
		}
	}
	if status, err := b.control.Status(ctx); err != nil || status.Storage.FreeBlocks > 0 {
		b.t.Fatalf("the store is not full: %+v, %v", status.Storage, err)
	}
}
