package locksettings_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/host/swteetest"
	"github.com/swtee/swtee/tee/throttle"
)

const right = "1234"

type phone struct {
	*swteetest.Device
	t    *testing.T
	user wire.UID
}

func newPhone(t *testing.T, s settings.Settings) phone {
	return phone{Device: swteetest.New(t, swteetest.WithSettings(s)), t: t}.add(0)
}

func (p phone) add(user wire.UID) phone {
	p.t.Helper()
	p.user = user
	p.must(p.LockSettings.Set(p.t.Context(), user, locksettings.PIN(right)))
	return p
}

func (p phone) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

const ok locksettings.Result = "ok"

func verdict(err error) locksettings.RefusedError {
	if refused, is := errors.AsType[*locksettings.RefusedError](err); is {
		return *refused
	}
	if err != nil {
		return locksettings.RefusedError{Result: locksettings.Result("fault: " + err.Error())}
	}
	return locksettings.RefusedError{Result: ok}
}

func (p phone) try(pin string) locksettings.RefusedError {
	_, err := p.LockSettings.Unlock(p.t.Context(), p.user, locksettings.PIN(pin))
	return verdict(err)
}

func (p phone) want(result locksettings.Result, pins ...string) (got locksettings.RefusedError) {
	p.t.Helper()
	for _, pin := range pins {
		if got = p.try(pin); got.Result != result {
			p.t.Fatalf("PIN %s: got %#v, want %s", pin, got, result)
		}
	}
	return got
}

func (p phone) status() locksettings.Status {
	p.t.Helper()
	status, err := p.LockSettings.Status(p.t.Context(), p.user)
	p.must(err)
	return status
}

func (p phone) token() string {
	p.t.Helper()
	token, err := p.LockSettings.NewRecoveryToken(p.t.Context(), p.user, locksettings.PIN(right))
	p.must(err)
	return token
}

func TestEveryCountGivesThePublishedWait(t *testing.T) {
	for name, lock := range map[string]settings.Lock{
		"weaver": {}, "gatekeeper": {GatekeeperPrimary: true},
		"weaver alone": {NotEnforcing: true}, "gatekeeper alone": {GatekeeperPrimary: true, NotEnforcing: true},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPhone(t, settings.Settings{Lock: lock})
			if primary := p.status().Primary; !strings.HasPrefix(name, primary) {
				t.Errorf("the primary is %s", primary)
			}
			for i, wait := range throttle.Android16().Waits {
				if got := p.want(locksettings.Wrong, fmt.Sprint(2000+i)); got.Wait != wait || got.Failures != uint32(i+1) {
					t.Fatalf("failure %d: got %#v, want a wait of %v", i+1, got, wait)
				}
				if wait > 0 && wait != throttle.Forever {
					p.Advance(wait - time.Millisecond)
					p.want(locksettings.Throttled, right)
					p.Advance(time.Millisecond)
				}
			}
			p.want(locksettings.LockedOut, right)
		})
	}
}

func TestAfterARebootBothWaitsRunSideBySideAndAskingIsFree(t *testing.T) {
	for _, primary := range []time.Duration{40 * time.Second, 90 * time.Second} {
		p := newPhone(t, settings.Settings{Weaver: &throttle.Policy{Waits: []time.Duration{4: primary}}})
		p.want(locksettings.Wrong, "0001", "0002", "0003", "0004", "0005")
		p.Reboot()
		p.Advance(30 * time.Second)
		left := max(primary, time.Minute) - 30*time.Second
		if got, status := p.want(locksettings.Throttled, right, right), p.status(); got.Wait != left || status.Wait != left || status.Failures != 5 {
			t.Errorf("got %#v and %+v, want %v left", got, status, left)
		}
		p.Advance(left)
		p.want(ok, right)
	}
}

func TestOnlyAnEnforcingLimiterWithWeaverSpotsDuplicates(t *testing.T) {
	for lock, want := range map[settings.Lock]locksettings.Result{
		{}: locksettings.Duplicate, {GatekeeperPrimary: true}: locksettings.Wrong, {NotEnforcing: true}: locksettings.Wrong,
	} {
		p := newPhone(t, settings.Settings{Lock: lock})
		p.want(locksettings.Wrong, "0001")
		p.want(want, "0001")
		if failures := p.status().Failures; (failures == 1) != (want == locksettings.Duplicate) {
			t.Errorf("%+v: %d failures", lock, failures)
		}
		p.Reboot()
		p.want(locksettings.Wrong, "0001")
	}
}

func TestEachProtectorHasItsOwnCountAndGuesses(t *testing.T) {
	p := newPhone(t, settings.Settings{})
	other, token := p.add(10), p.token()
	p.want(locksettings.Wrong, "0001", "0002", "0003", "0004", "0005")
	other.want(locksettings.Wrong, "0001")

	for name, replace := range map[string]func() error{
		"recovery": func() error { return p.LockSettings.Recover(t.Context(), 0, token, locksettings.PIN(right)) },
		"change": func() error {
			return p.LockSettings.Change(t.Context(), 0, locksettings.PIN(right), locksettings.PIN(right))
		},
	} {
		if name == "change" {
			p.Advance(time.Minute)
		}
		p.must(replace())
		if got := p.want(locksettings.Wrong, "0001"); got.Failures != 1 {
			t.Errorf("after a %s: %#v", name, got)
		}
	}
	p.must(p.LockSettings.Reset(t.Context(), 0, locksettings.PIN(right)))
	p.want(locksettings.Wrong, "0001")
	other.want(locksettings.Duplicate, "0001")
}

func TestARecoveryTokenIsLimitedInMemoryOnly(t *testing.T) {
	p := newPhone(t, settings.Settings{})
	earlier, token := p.token(), p.token()
	redeem := func(token string, want locksettings.Result) {
		t.Helper()
		if got := verdict(p.LockSettings.Recover(t.Context(), 0, token, locksettings.PIN("5678"))); got.Result != want {
			t.Fatalf("got %#v, want %s", got, want)
		}
	}
	for range 5 {
		redeem(earlier, locksettings.Wrong)
	}
	redeem(token, locksettings.Throttled)
	p.Reboot()
	redeem(strings.ToLower(token), ok)
	p.want(locksettings.Wrong, right)
	p.must(p.LockSettings.RevokeRecoveryToken(t.Context(), 0, locksettings.PIN("5678")))
	if err := p.LockSettings.Recover(t.Context(), 0, token, locksettings.PIN(right)); !errors.Is(err, locksettings.ErrNoRecoveryToken) {
		t.Errorf("got %v", err)
	}
}

func TestAnAccountCoversRecoveryButNotFirstEnrollment(t *testing.T) {
	shared := settings.Settings{Account: &settings.Account{Store: t.TempDir(), Policy: settings.DefaultAccount()}}
	p := newPhone(t, shared)
	earlier, token := p.token(), p.token()
	p.want(locksettings.Wrong, "0001", "0002", "0003", "0004")
	p.want(locksettings.Duplicate, "0001")
	p.want(locksettings.TooShort, "1")
	if got := verdict(p.LockSettings.Recover(t.Context(), 0, earlier, locksettings.PIN(right))); got.Result != locksettings.Wrong || got.Wait != 10*time.Minute {
		t.Errorf("the fifth failure gave %#v", got)
	}
	for _, got := range []locksettings.RefusedError{
		newPhone(t, shared).try(right),
		verdict(p.LockSettings.Recover(t.Context(), 0, token, locksettings.PIN(right))),
	} {
		if got.Result != locksettings.LockedOut || got.Code != locksettings.AccountLockout {
			t.Errorf("got %#v", got)
		}
	}
}

func TestALaterFaultIsNotAWrongCredential(t *testing.T) {
	for name, spoil := range map[string]func(phone) error{
		"Gatekeeper": func(p phone) error { return p.Gatekeeper.DeleteUser(t.Context(), 0) },
		"a wait under the user's own uid": func(p phone) error {
			enrolled, err := p.Gatekeeper.Enroll(t.Context(), 0, []byte("other"))
			for range 5 {
				_, _ = p.Gatekeeper.Verify(t.Context(), 0, 0, enrolled.Handle, []byte("wrong"))
			}
			return err
		},
	} {
		p := newPhone(t, settings.Settings{})
		p.try(right) // so that the fault comes after the protector was found sound
		p.must(p.LockSettings.Lock(t.Context(), 0))
		p.must(spoil(p))
		if got, status := p.try(right), p.status(); !strings.HasPrefix(string(got.Result), "fault: the credential is right") || status.Failures != 0 || !status.Locked {
			t.Errorf("%s: got %#v and %+v", name, got, status)
		}
	}
}

func TestAProtectorWhoseKeyIsGoneCostsNoGuess(t *testing.T) {
	p := newPhone(t, settings.Settings{})
	p.want(ok, right)
	p.must(p.LockSettings.Lock(t.Context(), 0))
	p.must(p.KeyMint.DeleteAllKeys(t.Context()))
	for _, pin := range []string{right, "0000"} {
		if got, status := p.try(pin), p.status(); !strings.Contains(string(got.Result), "no usable key") || status.Failures != 0 || !status.Locked {
			t.Errorf("%s: got %#v and %+v", pin, got, status)
		}
	}
}

func TestGuessesAtOnceAreAllAnsweredAndEachCounted(t *testing.T) {
	p := newPhone(t, settings.Settings{})
	results := make([]locksettings.Result, 32)
	var guessers sync.WaitGroup
	for i := range results {
		guessers.Go(func() { results[i] = p.try(fmt.Sprint(2000 + i)).Result })
	}
	guessers.Wait()
	if all := fmt.Sprint(results); strings.Count(all, "wrong") != 5 || strings.Count(all, "throttled") != 27 {
		t.Errorf("got %s", all)
	}
}

func TestUsersBeyondWeaversSlotsGetGatekeeperAndSlotsAreReused(t *testing.T) {
	p := newPhone(t, settings.Settings{})
	for slot := 2; slot < 64; slot++ {
		p.must(p.Weaver.Write(t.Context(), weaver.Slot(slot), make([]byte, 16), make([]byte, 16)))
	}
	for range 3 {
		p.must(p.LockSettings.Change(t.Context(), 0, locksettings.PIN(right), locksettings.PIN(right)))
	}
	for user, want := range []string{"weaver", "weaver", "gatekeeper"} {
		if user > 0 {
			p = p.add(wire.UID(user))
		}
		if p.want(ok, right); p.status().Primary != want {
			t.Errorf("user %d has %s", user, p.status().Primary)
		}
	}
}

func TestAnUnfitNewCredentialCostsNoGuess(t *testing.T) {
	p := newPhone(t, settings.Settings{})
	for _, next := range []locksettings.Credential{
		locksettings.PIN("123"), locksettings.PIN("1a34"), locksettings.Pattern("1230"), locksettings.Pattern("1232"),
		locksettings.Password("\xff\xfe\xfd\xfc"), locksettings.Password(strings.Repeat("x", 1025)), {Secret: []byte(right)},
	} {
		if err := p.LockSettings.Change(t.Context(), 0, locksettings.PIN("0001"), next); err == nil || p.status().Failures != 0 {
			t.Errorf("%.20q: got %v", next.Secret, err)
		}
	}
}

func TestAUserWhoGetsASlotLateKeepsIt(t *testing.T) {
	first := newPhone(t, settings.Settings{})
	for slot := 1; slot < 64; slot++ {
		first.must(first.Weaver.Write(t.Context(), weaver.Slot(slot), make([]byte, 16), make([]byte, 16)))
	}
	late := first.add(1)
	first.add(2) // which finds that user 1 has no slot
	first.must(first.LockSettings.Clear(t.Context(), 0, locksettings.PIN(right)))
	late.must(late.LockSettings.Change(t.Context(), 1, locksettings.PIN(right), locksettings.PIN(right)))
	next := first.add(3)
	if got := late.status().Primary + " " + next.status().Primary; got != "weaver gatekeeper" {
		t.Errorf("users 1 and 3 have %s", got)
	}
	late.want(ok, right)
}
