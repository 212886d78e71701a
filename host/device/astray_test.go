package device

import (
	"crypto"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	fingerprintwire "github.com/swtee/swtee/apps/fingerprint/wire"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

func signingKey(more ...wire.Param) wire.Params {
	return append(wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256),
		wire.TagPurpose.Of(wire.PurposeSign), wire.TagDigest.Of(wire.DigestSHA256),
	}, more...)
}

// generate makes a signing key that needs no authentication.
func (p phone) generate(user gatekeeperwire.UID, alias string, more ...wire.Param) error {
	_, err := p.keys.Generate(p.t.Context(), user, alias, signingKey(append(more, wire.TagNoAuthRequired.Set())...))
	return err
}

func (p phone) generateBound(user gatekeeperwire.UID, alias string, types authtoken.Type) error {
	binding, err := p.keys.Binding(p.t.Context(), user, types, time.Minute)
	if err == nil {
		_, err = p.keys.Generate(p.t.Context(), user, alias, signingKey(binding...))
	}
	return err
}

func (p phone) signWith(user gatekeeperwire.UID, alias string) error {
	signer, err := p.keys.Signer(p.t.Context(), user, alias)
	if err == nil {
		_, err = signer.SignMessage(nil, []byte("hello"), crypto.SHA256)
	}
	return err
}

func (p phone) newToken(user gatekeeperwire.UID, credential locksettings.Credential) string {
	p.t.Helper()
	token, err := p.lock.NewRecoveryToken(p.t.Context(), user, credential)
	p.must(err)
	return token
}

// put gives a file that content, or removes it if that is nil.
func (b *bench) put(name string, content *string) {
	b.t.Helper()
	b.must(disk.Delete(b.disk, name))
	if content != nil {
		b.must(disk.WriteFile(b.disk, name, []byte(*content)))
	}
}

// putHost replaces all of host/ with a copy.
func (b *bench) putHost(files map[string]string) {
	b.t.Helper()
	b.must(errors.Join(disk.Delete(b.disk, "host"), disk.MakeDir(b.disk, "host")))
	for name, content := range files {
		b.must(disk.MakeDir(b.disk, path.Dir(name)))
		b.put(name, &content)
	}
}

// A history is a phone that has been lived in, with every version that each of its files
// has had. User 0 has Weaver for a primary, user 1 Gatekeeper, and user 2 no credential.
type history struct {
	phone
	versions       map[string][]string
	storageKeys    [3][32]byte
	tokens, ending [2]string // those that work, and those that they replaced
}

func firstPIN() locksettings.Credential { return locksettings.PIN("1111") }

func (h *history) note(err error) {
	h.t.Helper()
	h.must(err)
	for name, content := range contents(h.disk, ".") {
		if !slices.Contains(h.versions[name], content) {
			h.versions[name] = append(h.versions[name], content)
		}
	}
}

func newHistory(b *bench) *history {
	h, ctx := &history{phone: newPhone(b), versions: map[string][]string{}}, b.t.Context()
	chosen := olderSystem()
	for user := range gatekeeperwire.UID(2) {
		chosen.Lock.GatekeeperPrimary = user == 1
		h.restart(chosen)
		h.note(h.generate(user, "screen", wire.TagUnlockedDeviceRequired.Set()))
		h.note(h.lock.Set(ctx, user, newPIN()))
		h.note(h.lock.Clear(ctx, user, newPIN()))
		h.note(h.lock.Set(ctx, user, newPIN()))
		h.note(h.lock.Reset(ctx, user, firstPIN()))
		h.ending[user] = h.newToken(user, firstPIN())
		h.note(h.generateBound(user, "bound", authtoken.Password))
		h.note(h.lock.Change(ctx, user, firstPIN(), oldPIN()))
		h.tokens[user] = h.newToken(user, oldPIN())
		h.note(nil)
	}
	h.note(h.lock.Set(ctx, 2, oldPIN()))
	h.note(h.lock.Clear(ctx, 2, oldPIN()))
	h.enrollThumb()
	h.note(h.generateBound(0, "finger", authtoken.Fingerprint))
	h.note(h.generate(0, "plain"))
	h.note(h.generate(0, "erasable", wire.TagRollbackResistance.Set()))
	h.note(h.generate(0, "deleted", wire.TagRollbackResistance.Set()))
	h.note(h.keys.Delete(ctx, 0, "deleted"))
	h.note(h.generate(0, "once", wire.TagUsageCountLimit.Of(1)))
	h.note(h.signWith(0, "once"))
	h.note(h.commitAll('a'))
	h.restart(settings.Settings{}) // an update, which the keys then follow
	h.note(h.commitAll('b'))
	for user, credential := range []locksettings.Credential{oldPIN(), oldPIN(), {}} {
		unlocked, err := h.lock.Unlock(ctx, gatekeeperwire.UID(user), credential)
		h.storageKeys[user] = unlocked.StorageKey
		h.note(err)
	}
	h.note(errors.Join(h.signWith(0, "plain"), h.signWith(0, "erasable")))
	h.guessWrong(1)
	h.off()
	h.note(nil)
	return h
}

// opened returns what works, on a device that has just booted, although it must not.
func (h *history) opened() (opened []string) {
	ctx := h.t.Context()
	try := func(what string, err error) {
		if err == nil {
			opened = append(opened, what)
		}
	}
	try("a deleted key", h.signWith(0, "deleted"))
	try("a used-up key", h.signWith(0, "once"))
	try("a finger's key, untouched", h.signWith(0, "finger"))
	for user := range gatekeeperwire.UID(2) {
		try("a key behind the lock screen", h.signWith(user, "screen"))
		try("a bound key", h.signWith(user, "bound"))
		for _, credential := range []locksettings.Credential{{}, firstPIN()} {
			_, err := h.lock.Unlock(ctx, user, credential)
			try(fmt.Sprintf("the PIN %q", credential.Secret), err)
		}
		try("a token that was replaced", h.lock.Recover(ctx, user, h.ending[user], newPIN()))
		try("setting a PIN", h.lock.Set(ctx, user, newPIN()))
		if status, err := h.lock.Status(ctx, user); !status.Locked {
			try("the status", err)
		}
	}
	return opened
}

func (h *history) unlockAs(user gatekeeperwire.UID, credential locksettings.Credential) error {
	unlocked, err := h.lock.Unlock(h.t.Context(), user, credential)
	if err == nil && unlocked.StorageKey != h.storageKeys[user] {
		return errors.New("another storage key")
	}
	return err
}

// refusals returns why each thing that should work does not, unless it needed an earlier one.
func (h *history) refusals() []error {
	errs := []error{h.signWith(0, "plain"), h.signWith(0, "erasable"), h.unlockAs(2, locksettings.Credential{})}
	if err := h.touch("thumb"); err != nil {
		errs = append(errs, err)
	} else {
		errs = append(errs, h.signWith(0, "finger"))
	}
	for user := range gatekeeperwire.UID(2) {
		if err := h.unlockAs(user, oldPIN()); err != nil {
			errs = append(errs, err)
			continue
		}
		errs = append(errs, h.signWith(user, "screen"), h.signWith(user, "bound"))
	}
	return slices.DeleteFunc(errs, func(err error) bool { return err == nil })
}

var (
	advisesHarm    = regexp.MustCompile(`reset|delete|weaver write|enroll`)
	advisesPutting = regexp.MustCompile(`put (it |them |the file )?back`)
)

func checkRefusal(err error, file string) error {
	told := ipc.AsError(err)
	if !strings.Contains(told.Cause+told.Remedy, file) {
		return fmt.Errorf("the refusal does not name the file: %+v", *told)
	}
	if advisesHarm.MatchString(told.Remedy) && !advisesPutting.MatchString(told.Remedy) {
		return fmt.Errorf("the refusal advises harm: %+v", *told)
	}
	return nil
}

// survives boots with one file changed, and again with that file put back.
func (h *history) survives(name string, content, newest *string) (problems error) {
	h.put(name, content)
	refusals := []error{h.tryOn()}
	if refusals[0] == nil {
		if opened := h.opened(); opened != nil {
			problems = fmt.Errorf("it let in %q", opened)
		}
		refusals = h.refusals()
	}
	for _, err := range refusals {
		// An old image is another chip, which only the anchor can tell. Fingers leave no other trace.
		if name == statedir.ImageFile && errors.Is(err, fingerprintwire.ErrNoFingers) {
			continue
		}
		problems = errors.Join(problems, checkRefusal(err, name))
	}
	h.off()
	h.put(name, newest)
	defer h.off()
	if err := h.tryOn(); err != nil {
		return errors.Join(problems, fmt.Errorf("with the file back: %w", err))
	}
	refusals = h.refusals()
	for user, token := range h.tokens {
		refusals = append(refusals, h.lock.Recover(h.t.Context(), gatekeeperwire.UID(user), token, newPIN()))
	}
	if err := errors.Join(refusals...); err != nil {
		return errors.Join(problems, fmt.Errorf("with the file back: %w", err))
	}
	return problems
}

// sampled reports whether to run the nth case of a sweep: each one under
// `scripts/test --all`, and otherwise one in so many.
func sampled(n, oneIn int) bool { return testenv.All() || n%oneIn == 0 }

func TestSweepOfMissingAndStaleFiles(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	h := newHistory(newBench(t))
	whole, latest, cases := h.disk, contents(h.disk, "."), 0
	for _, name := range slices.Sorted(maps.Keys(h.versions)) {
		var newest *string
		others := map[string]*string{}
		if content, exists := latest[name]; exists {
			newest, others["missing"] = &content, nil
		}
		for i, content := range h.versions[name] {
			if newest == nil || content != *newest {
				others[fmt.Sprint("at version ", i+1)] = &content
			}
		}
		for _, how := range slices.Sorted(maps.Keys(others)) {
			if cases++; !sampled(cases, 9) {
				continue
			}
			h.disk = whole.Restart(nil)
			if err := h.survives(name, others[how], newest); err != nil {
				t.Errorf("%s %s: %v", name, how, err)
			}
		}
	}
	t.Logf("%d cases, of %d files", cases, len(h.versions))
}

func TestAUserWhoseFilesAreLostOrOldStaysLocked(t *testing.T) {
	for name, lose := range map[string]func(p phone, beforePIN map[string]string){
		"the file":       func(p phone, _ map[string]string) { p.put(userFile, nil) },
		"the folder":     func(p phone, _ map[string]string) { p.put(path.Dir(userFile), nil) },
		"an older host/": phone.putHost,
		"the enrollment too": func(p phone, _ map[string]string) {
			p.must(p.on().gatekeeper.DeleteAllUsers(t.Context()))
			p.put(userFile, nil)
		},
	} {
		p := newPhone(newBench(t).on())
		p.must(p.generate(0, "screen", wire.TagUnlockedDeviceRequired.Set()))
		p.must(p.signWith(0, "screen"))
		beforePIN := contents(p.disk, statedir.HostDir)
		p.must(p.lock.Set(t.Context(), 0, oldPIN()))
		p.off()
		lose(p, beforePIN)
		log := p.restartLogging(settings.Settings{})
		err := p.signWith(0, "screen")
		if !errors.Is(err, wire.ErrDeviceLocked) || checkRefusal(err, userFile) != nil {
			t.Errorf("%s: got %v", name, err)
		}
		if p.off(); !strings.Contains(log.String(), userFile) {
			t.Errorf("%s: the log is %q", name, log)
		}
	}
}

func TestAUserOfAReleaseWhoseFileIsLostStaysLocked(t *testing.T) {
	p := newReleasedPhone(newBench(t))
	p.put(userFile, nil)
	p.on()
	p.must(p.generate(0, "screen", wire.TagUnlockedDeviceRequired.Set()))
	if err := p.signWith(0, "screen"); !errors.Is(err, wire.ErrDeviceLocked) {
		t.Errorf("got %v", err)
	}
}

func TestAUserWhomOnlyGatekeeperKnowsHasNoLockScreen(t *testing.T) {
	p := newPhone(newBench(t).on())
	_, err := p.gatekeeper.Enroll(t.Context(), 0, pin())
	p.must(errors.Join(err, p.generate(0, "screen", wire.TagUnlockedDeviceRequired.Set()), p.signWith(0, "screen")))
	if status, err := p.lock.Status(t.Context(), 0); err != nil || status.Locked {
		t.Errorf("got %+v, %v", status, err)
	}
}

func TestAKeyIsNotLostWithGatekeeperdsFile(t *testing.T) {
	p := newPhone(newBench(t))
	p.secure()
	p.put("host/gatekeeperd/0", nil)
	p.restart(settings.Settings{})
	if state, err := p.keys.State(t.Context(), 0, "bound"); state != keystore.StateOK {
		t.Errorf("got %v, %v", state, err)
	}
	p.must(errors.Join(p.unlock(), p.sign()))
}

func TestAnOldFileCannotDestroyAnotherUsersSlot(t *testing.T) {
	p, ctx := newPhone(newBench(t)), t.Context()
	p.secure()
	older := contents(p.disk, statedir.HostDir)[userFile]
	p.must(errors.Join(p.lock.Change(ctx, 0, oldPIN(), newPIN()), p.lock.Set(ctx, 1, newPIN())))
	p.put(userFile, &older)
	p.must(p.lock.Reset(ctx, 0, oldPIN()))
	_, err := p.lock.Unlock(ctx, 1, newPIN())
	p.must(err)
}

func TestTheSlotOfALostFileIsNotGivenAwayThoughAnotherUserOnceHadIt(t *testing.T) {
	p, ctx := newPhone(newBench(t).on()), t.Context()
	p.must(errors.Join(p.lock.Set(ctx, 1, oldPIN()), p.lock.Change(ctx, 1, oldPIN(), newPIN()), p.lock.Set(ctx, 0, oldPIN())))
	saved := contents(p.disk, statedir.HostDir)[userFile]
	p.put(userFile, nil)
	p.must(p.lock.Set(ctx, 2, newPIN()))
	p.put(userFile, &saved)
	p.must(p.unlock())
}

func TestRevokingEndsATokenWhoseFilesAreAway(t *testing.T) {
	for name, hide := range map[string]func(p phone, before, after map[string]string){
		"an old lock-screen file": func(p phone, before, _ map[string]string) { p.put(userFile, new(before[userFile])) },
		"the key's file": func(p phone, before, after map[string]string) {
			for name := range after {
				if _, older := before[name]; !older {
					p.put(name, nil)
				}
			}
		},
	} {
		p := newPhone(newBench(t))
		p.secure()
		before := contents(p.disk, statedir.HostDir)
		token := p.newToken(0, oldPIN())
		after := contents(p.disk, statedir.HostDir)
		hide(p, before, after)
		p.must(p.lock.RevokeRecoveryToken(t.Context(), 0, oldPIN()))
		p.putHost(after)
		if p.restart(settings.Settings{}); p.lock.Recover(t.Context(), 0, token, newPIN()) == nil {
			t.Errorf("without %s, the token outlived its revocation", name)
		}
	}
}

func TestTheLockScreenKeepsRollbackResistanceWhenEverySlotIsTaken(t *testing.T) {
	t.Parallel()
	p, ctx := newPhone(newBench(t)), t.Context()
	p.config.RPMBBlocks = 2048
	p.secure()
	var err error
	keys := 1 // "bound"
	for ; err == nil; keys++ {
		err = p.generate(9, fmt.Sprint(keys), wire.TagRollbackResistance.Set())
	}
	if keys-1 != 1024 || !errors.Is(err, wire.ErrRollbackResistanceUnavailable) {
		t.Fatalf("after %d keys: %v", keys-1, err)
	}
	p.must(p.lock.Set(ctx, 1, oldPIN()))
	token := p.newToken(1, oldPIN())
	older := contents(p.disk, statedir.HostDir)
	p.must(p.lock.RevokeRecoveryToken(ctx, 1, oldPIN()))
	p.putHost(older)
	if p.restart(settings.Settings{}); p.lock.Recover(ctx, 1, token, newPIN()) == nil {
		t.Error("an old copy of host/ brought the token back")
	}
}
