package fingerprintd_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/fingerprint/wire"
	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/fingerprintd"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/swteetest"
	"github.com/swtee/swtee/tee/authtoken"
)

type phone struct {
	*swteetest.Device
	t *testing.T
}

func withThumb(t *testing.T) phone {
	p := phone{swteetest.New(t), t}
	p.want(p.LockSettings.Set(t.Context(), 0, locksettings.PIN("1234")), nil)
	p.want(p.enroll("thumb"), nil)
	p.want(p.LockSettings.Lock(t.Context(), 0), nil)
	return p
}

func (p phone) want(got, want error) {
	p.t.Helper()
	if !errors.Is(got, want) {
		p.t.Fatalf("got %v, want %v", got, want)
	}
}

func (p phone) challenge() uint64 {
	challenge, err := p.Fingerprintd.Challenge(p.t.Context(), 0)
	p.want(err, nil)
	return challenge
}

func (p phone) token(user gatekeeper.UID, challenge uint64) authtoken.Token {
	unlocked, err := p.LockSettings.UnlockFor(p.t.Context(), user, locksettings.PIN("1234"), challenge)
	p.want(err, nil)
	return unlocked.Token
}

func (p phone) enroll(finger string) error {
	return p.Fingerprintd.Enroll(p.t.Context(), 0, finger, p.token(0, p.challenge()))
}

func (p phone) fingers() wire.Fingers {
	fingers, err := p.Fingerprintd.List(p.t.Context(), 0)
	p.want(err, nil)
	return fingers
}

func (p phone) refused(err error, result locksettings.Result, wait time.Duration) {
	p.t.Helper()
	if got, ok := errors.AsType[*locksettings.RefusedError](err); !ok || got.Result != result || got.Wait != wait {
		p.t.Fatalf("got %v, want %s and a wait of %v", err, result, wait)
	}
}

func (p phone) touch(finger string) error {
	_, err := p.Fingerprintd.Touch(p.t.Context(), 0, finger)
	return err
}

func (p phone) strangers(n int) {
	p.t.Helper()
	for range n {
		p.refused(p.touch("stranger"), locksettings.Wrong, 0)
	}
}

func (p phone) prompt(challenge uint64) *fingerprintd.Prompt {
	prompt, err := p.Fingerprintd.Authenticate(p.t.Context(), 0, challenge)
	p.want(err, nil)
	p.t.Cleanup(func() { prompt.Cancel(context.Background()) })
	return prompt
}

func (p phone) locked() bool {
	status, err := p.LockSettings.Status(p.t.Context(), 0)
	p.want(err, nil)
	return status.Locked
}

func TestEnrollingNeedsAFreshPasswordTokenForItsChallenge(t *testing.T) {
	p := withThumb(t)
	p.want(p.LockSettings.Set(t.Context(), 10, locksettings.PIN("1234")), nil)
	for name, token := range map[string]func(challenge uint64) authtoken.Token{
		"another challenge": func(c uint64) authtoken.Token { return p.token(0, c+1) },
		"another user":      func(c uint64) authtoken.Token { return p.token(10, c) },
		"forged":            func(c uint64) authtoken.Token { token := p.token(0, 0); token.Challenge = c; return token },
		"stale":             func(c uint64) authtoken.Token { defer p.Advance(11 * time.Minute); return p.token(0, c) },
		"an earlier boot":   func(c uint64) authtoken.Token { defer p.Reboot(); return p.token(0, c) },
		"a finger's": func(c uint64) authtoken.Token {
			token, _ := p.Fingerprint.Touch(t.Context(), 0, "thumb", c)
			return token
		},
		"spent": func(c uint64) authtoken.Token {
			token := p.token(0, c)
			p.want(p.Fingerprintd.Enroll(t.Context(), 0, "ring", token), nil)
			return token
		},
	} {
		if err := p.Fingerprintd.Enroll(t.Context(), 0, "index", token(p.challenge())); !errors.Is(err, authtoken.ErrRefused) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestOnlyANewFingerChangesTheAuthenticatorID(t *testing.T) {
	p := withThumb(t)
	first := p.fingers().AuthenticatorID
	p.want(p.enroll("thumb"), wire.ErrEnrolled)
	for _, finger := range []string{"index", "middle", "ring", "little"} {
		p.want(p.enroll(finger), nil)
	}
	p.want(p.enroll("toe"), wire.ErrFull)
	second := p.fingers().AuthenticatorID
	p.want(p.Fingerprintd.Remove(t.Context(), 0, "ring"), nil)
	p.want(p.Fingerprintd.Remove(t.Context(), 0, "ring"), wire.ErrUnknownFinger)
	token, err := p.Fingerprintd.Touch(t.Context(), 0, "index")
	if p.want(err, nil); first == second || token.AuthenticatorID != second || token.Type != authtoken.Fingerprint {
		t.Errorf("the IDs were %x and %x, and the token is %+v", first, second, token)
	}
}

func TestFiveStrangersInThreeMinutesLockOutForFive(t *testing.T) {
	p := withThumb(t)
	p.strangers(4)
	p.want(p.touch("thumb"), nil)
	p.strangers(4)
	p.Advance(3 * time.Minute)
	p.strangers(4)
	p.refused(p.touch("stranger"), locksettings.Wrong, 5*time.Minute)

	// Nothing ends it early, and nothing extends it.
	p.Reboot()
	p.want(p.Fingerprintd.Remove(t.Context(), 0, "thumb"), nil)
	p.want(p.enroll("thumb"), nil)
	p.Advance(4 * time.Minute)
	p.refused(p.touch("stranger"), locksettings.Throttled, time.Minute)
	p.refused(p.touch("thumb"), locksettings.Throttled, time.Minute)
	p.Advance(time.Minute)
	p.want(p.touch("thumb"), nil)
}

func TestAPromptTakesTouchesUntilOneMatches(t *testing.T) {
	p := withThumb(t)
	prompt := p.prompt(7)
	impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	_, err := prompt.Wait(impatient)
	p.want(err, context.DeadlineExceeded)
	p.strangers(2)
	p.want(p.touch("thumb"), nil)
	if token, err := prompt.Wait(t.Context()); err != nil || token.Challenge != 7 || !p.locked() {
		t.Errorf("got %+v, %v; locked: %v", token, err, p.locked())
	}
}

func TestAPromptEndsWhenCancelledReplacedOrLockedOut(t *testing.T) {
	p := withThumb(t)
	replaced, cancelled := p.prompt(1), p.prompt(2)
	go cancelled.Cancel(t.Context())
	for _, prompt := range []*fingerprintd.Prompt{replaced, cancelled} {
		_, err := prompt.Wait(t.Context())
		p.want(err, fingerprintd.ErrCancelled)
	}
	if p.want(p.touch("thumb"), nil); p.locked() {
		t.Error("a cancelled prompt took the touch")
	}
	last := p.prompt(3)
	p.strangers(4)
	_ = p.touch("stranger")
	_, err := last.Wait(t.Context())
	p.refused(err, locksettings.Wrong, 5*time.Minute)
	_, err = p.Fingerprintd.Authenticate(t.Context(), 0, 4)
	p.refused(err, locksettings.Throttled, 5*time.Minute)
}
