package device

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/tee/throttle"
)

func strictAccount(dir string) *settings.Account {
	return &settings.Account{Store: dir, Policy: throttle.Policy{Waits: []time.Duration{0, 0, time.Hour}}}
}

func TestAWaitInForceStandsWhateverTheNextSettings(t *testing.T) {
	strict := func(last time.Duration) *throttle.Policy { return &throttle.Policy{Waits: []time.Duration{0, 0, last}} }
	store := t.TempDir()
	for name, c := range map[string]struct {
		first, then settings.Settings
		logged      string
		result      locksettings.Result
		ends        bool
	}{
		"no settings": {settings.Settings{Lock: settings.Lock{Policy: strict(throttle.Forever)}}, settings.Settings{},
			`setting=lock.policy was="waits of 0s, 0s, forever" now=android16-qpr2`, locksettings.LockedOut, false},
		"not enforcing": {settings.Settings{Lock: settings.Lock{Policy: strict(time.Hour)}}, settings.Settings{Lock: settings.Lock{NotEnforcing: true}},
			"setting=lock.enforcing was=true now=false", locksettings.Throttled, true},
		"no account": {settings.Settings{Account: strictAccount(t.TempDir())}, settings.Settings{},
			"setting=account.store", locksettings.LockedOut, true},
		"another store": {settings.Settings{Account: strictAccount(t.TempDir())}, settings.Settings{Account: strictAccount(t.TempDir())},
			"setting=account.store", locksettings.LockedOut, true},
		"a milder account": {settings.Settings{Account: strictAccount(store)}, settings.Settings{Account: &settings.Account{Store: store, Policy: settings.DefaultAccount()}},
			"setting=account.policy", locksettings.LockedOut, true},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPhone(newBench(t))
			p.config.Settings = c.first
			p.secure()
			p.guessWrong(3)
			if log := p.restart(c.then); !strings.Contains(log, c.logged) {
				t.Errorf("the log is %q", log)
			}
			p.want("after one start", p.unlock(), c.result)
			if log := p.restart(c.then); log != "" {
				t.Errorf("with the same settings again, the log is %q", log)
			}
			p.advance(50 * time.Minute)
			p.want("after two", p.unlock(), c.result)
			p.advance(10 * time.Minute)
			if c.ends {
				p.must(p.unlock())
			}
		})
	}
}

func TestNoFingerWorksFromTheFirstWaitUntilTheCredential(t *testing.T) {
	for name, lock := range map[string]settings.Lock{
		"both limiters": {}, "weaver alone": {NotEnforcing: true}, "gatekeeper alone": {NotEnforcing: true, GatekeeperPrimary: true},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPhone(newBench(t))
			p.config.Settings.Lock = lock
			p.secure()
			p.enrollThumb()
			p.guessWrong(4)
			p.must(p.touch("thumb"))
			prompt, err := p.fingers.Authenticate(t.Context(), 0, 7)
			p.must(err)
			_, err = p.lock.Unlock(t.Context(), 0, newPIN())
			p.want("the fifth", err, locksettings.Wrong)
			p.want("during the wait", p.touch("thumb"), locksettings.CredentialRequired)
			_, err = prompt.Wait(t.Context())
			p.want("an open prompt", err, locksettings.CredentialRequired)
			p.restart(settings.Settings{})
			p.advance(time.Hour)
			p.want("after the wait", p.touch("thumb"), locksettings.CredentialRequired)
			_, err = p.fingers.Authenticate(t.Context(), 0, 7)
			p.want("a new prompt", err, locksettings.CredentialRequired)
			p.must(p.unlock())
			p.must(p.touch("thumb"))
		})
	}
}

func TestStrongAuthAddsAndroidsTwoOtherRules(t *testing.T) {
	for strong, want := range map[bool]struct{ afterBoot, afterLockout locksettings.Result }{
		false: {"ok", locksettings.Throttled}, true: {locksettings.CredentialRequired, "ok"},
	} {
		p := newPhone(newBench(t))
		p.secure()
		p.enrollThumb()
		p.restart(settings.Settings{Lock: settings.Lock{StrongAuth: strong}})
		p.want("after a boot", p.touch("thumb"), want.afterBoot)
		p.must(p.unlock())
		for range 5 {
			p.want("a stranger", p.touch("toe"), locksettings.Wrong)
		}
		p.want("in the lockout", p.touch("thumb"), locksettings.Throttled)
		p.must(p.unlock())
		p.want("after the credential", p.touch("thumb"), want.afterLockout)
	}
}

func TestAnOutageThatBeganEarlierCostsNoGuess(t *testing.T) {
	for _, gatekeeperPrimary := range []bool{false, true} {
		for name, outage := range map[string]struct{ begin, end func(phone, *liar) }{
			"the RPMB device is down": {func(_ phone, l *liar) { l.setDown(true) }, func(_ phone, l *liar) { l.setDown(false) }},
			"its counter is worn out": {
				func(p phone, _ *liar) { p.must(p.control.ExpireCounter(t.Context())) },
				func(phone, *liar) {},
			},
		} {
			p, host := newPhone(newBench(t)), &liar{chance: rand.New(rand.NewPCG(1, 1)), honest: true}
			p.config.Rig.Relay = host.attach
			p.config.Settings.Lock.GatekeeperPrimary = gatekeeperPrimary
			p.config.Settings.Account = &settings.Account{Store: t.TempDir(), Policy: throttle.Policy{Waits: []time.Duration{time.Hour}}}
			p.secure()
			p.enrollThumb()
			for _, attempt := range []func() error{p.unlock, func() error { return p.touch("thumb") }} {
				outage.begin(p, host)
				err := attempt()
				outage.end(p, host)
				status, statusErr := p.lock.Status(t.Context(), 0)
				if err == nil || !strings.Contains(err.Error(), "secure storage is unavailable") || statusErr != nil || status.Failures != 0 || status.AccountWait != 0 {
					t.Errorf("%s: got %v, and then %+v, %v", name, err, status, statusErr)
				}
			}
		}
	}
}
