package device

import (
	"errors"
	"fmt"
	"testing"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/statedir"
)

// A weakPhone runs on testdata/lock-v2.tar.gz, which the second release wrote on a bench
// whose KeyMint was refusing rollback resistance. Users 0 to 2 have the old PIN and a
// token. Gatekeeper guards user 1. Only the credential's protector of user 2 is resistant.
type weakPhone struct {
	phone
	known struct {
		StorageKeys [][]byte
		Tokens      []string
	}
}

func newWeakPhone(b *bench) weakPhone {
	p := weakPhone{phone: newPhone(b)}
	b.unpack("testdata/lock-v2.tar.gz", &p.known)
	b.on()
	return p
}

func (p weakPhone) whole(user gatekeeperwire.UID) error {
	unlocked, err := p.lock.Unlock(p.t.Context(), user, oldPIN())
	if err == nil && unlocked.StorageKey != [32]byte(p.known.StorageKeys[user]) {
		return errors.New("the storage key has changed")
	}
	return errors.Join(err, p.lock.Recover(p.t.Context(), user, p.known.Tokens[user], oldPIN()))
}

func TestARightGuessGivesOldProtectorsRollbackResistance(t *testing.T) {
	for user := range gatekeeperwire.UID(3) {
		p, ctx := newWeakPhone(newBench(t)), t.Context()
		older := contents(p.disk, statedir.HostDir)
		p.disk.SetFull(user == 0)
		p.must(p.lock.RevokeRecoveryToken(ctx, user, oldPIN()))
		p.disk.SetFull(false)
		p.putHost(older)
		p.restart(settings.Settings{})
		if err := p.lock.Recover(ctx, user, p.known.Tokens[user], newPIN()); err == nil || checkRefusal(err, fmt.Sprint("host/locksettings/", user)) != nil {
			t.Errorf("user %d's revoked token, on an old copy of host/: %v", user, err)
		}
	}
}

func TestAnOldTokenWorksBeforeAnyGuessAtThePIN(t *testing.T) {
	p := newWeakPhone(newBench(t))
	for user, token := range p.known.Tokens {
		p.must(p.lock.Recover(t.Context(), gatekeeperwire.UID(user), token, oldPIN()))
		p.must(p.whole(gatekeeperwire.UID(user)))
	}
}

func TestOldProtectorsStillOpenWithNoRoomForNewKeys(t *testing.T) {
	p := newWeakPhone(newBench(t))
	giveBack := p.takeBlocks(0)
	p.must(p.unlock())
	giveBack()
	p.put("host/locksettings/spare.tmp", nil)
	p.disk.SetFull(true)
	p.must(p.unlock())
	p.disk.SetFull(false)
	p.must(p.whole(0))
}

func TestPowerCutInRekeyingOldProtectors(t *testing.T) {
	longSweep(t, func(b *bench) trial {
		p := newWeakPhone(b)
		return trial{
			func() bool {
				_, err := p.lock.Unlock(t.Context(), 1, oldPIN())
				return err == nil
			},
			func(bool) error { return p.whole(1) },
		}
	})
}
