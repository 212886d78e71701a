package device

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/swtee/swtee/internal/guest/guesttest"
)

// awaitNews returns once the TEE has read the news of a reboot.
func (v *vm) awaitNews() {
	v.until("the event is read", func() bool { return v.queued(v.events) == 0 })
}

func TestBytesThatTheLastBootLeftUnreadAreNotTheNextOnes(t *testing.T) {
	t.Parallel()
	whole := guesttest.Sized([]byte("\xff"))
	for name, left := range map[string][]byte{"a request": whole, "half of one": whole[:3], "two": append(whole, whole...)} {
		for how, keepBusy := range map[string]func(*vm) (release func()){
			"slow": func(v *vm) func() {
				v.must(v.control.Slow(t.Context(), "weaver", time.Minute))
				v.deliver(v.Weaver, whole)
				return func() {}
			},
			"suspended": func(v *vm) func() {
				v.ask(suspendAction)
				return func() { v.ask(resumeAction) }
			},
		} {
			t.Run(name+" while "+how, func(t *testing.T) {
				v := newBootedVM(t)
				release := keepBusy(v)
				v.send(v.Weaver, left)
				v.startBoot()
				v.awaitNews()
				release()
				v.wantWeaverInStep()
				v.must(errors.Join(v.Bootloader(), v.Boot()))
				v.wantWeaverInStep()
			})
		}
	}
}

func TestAndroid14HasKeyMintOnTheBootloadersPort(t *testing.T) {
	t.Parallel()
	v := newVM(t)
	v.KeyMint = v.Keymaster
	leave := map[string]func(io.Writer){
		"nothing": func(io.Writer) {},
		"an unread reply": func(port io.Writer) {
			v.deliver(port, guesttest.Sized([]byte("\xff")))
			v.until("KeyMint replies", func() bool { return v.queued(port.(guesttest.Console).Replies) > 0 })
		},
		"an unread request": func(port io.Writer) {
			v.ask(suspendAction)
			v.send(port, guesttest.Sized([]byte("\xff")))
		},
	}
	for name, leave := range leave {
		leave(v.Keymaster)
		v.startBoot()
		v.awaitNews()
		v.ask(resumeAction)
		if err := errors.Join(v.Bootloader(), v.Boot(), v.SetUpLock(), v.Unlock()); err != nil {
			t.Fatalf("after %s: %v", name, err)
		}
	}
}
