package device

import (
	"bytes"
	"context"
	"errors"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymintwire "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
)

// An agreement that fails is tried this often, this far apart.
const (
	agreementAttempts = 3
	agreementPause    = 20 * time.Millisecond
)

// asInit lends clients of KeyMint and of the other parties to ISharedSecret.
func (b *boot) asInit(call func(*hal.KeyMint, []hal.SharedSecretParty) error) error {
	endpoint, err := b.join(ipc.Identity{Name: "init"})
	if err != nil {
		return err
	}
	defer endpoint.Close()
	keyMint := hal.NewKeyMint(endpoint.Dialer(keymintwire.Port))
	defer keyMint.Close()
	if !b.config.Settings.SharedSecret {
		return call(keyMint, nil)
	}
	gatekeeper := hal.NewGatekeeper(endpoint.Dialer(gatekeeperwire.Port))
	defer gatekeeper.Close()
	return call(keyMint, []hal.SharedSecretParty{gatekeeper})
}

// bootKeyMint makes the calls of the bootloader and the HAL.
func (b *boot) bootKeyMint(ctx context.Context) error {
	info := settings.DefaultBoot()
	if b.config.Settings.Boot != nil {
		info = *b.config.Settings.Boot
	}
	return b.asInit(func(keyMint *hal.KeyMint, others []hal.SharedSecretParty) error {
		if err := keyMint.Boot(ctx, info, others...); err != nil {
			return err
		}
		return keyMint.EarlyBootEnded(ctx)
	})
}

// agreeAgain runs when a party to ISharedSecret is back after a crash. If the
// other is down too, its own return makes the agreement.
func (b *boot) agreeAgain(ctx context.Context) {
	if b.config.Bare || !b.config.Settings.SharedSecret {
		return
	}
	var err error
	for range agreementAttempts {
		if err = b.asInit(func(keyMint *hal.KeyMint, others []hal.SharedSecretParty) error { return agree(ctx, keyMint, others) }); err == nil {
			return
		}
		select {
		case <-time.After(agreementPause):
		case <-ctx.Done():
			return
		}
	}
	b.config.Log.Warn("the token key could not be agreed again", "error", err)
}

// agree fails if KeyMint restarted meanwhile. This agreement may then have
// overwritten a newer one in Gatekeeper.
func agree(ctx context.Context, keyMint *hal.KeyMint, others []hal.SharedSecretParty) error {
	ctx, cancel := context.WithTimeout(ctx, tee.CallTimeout)
	defer cancel()
	before, err := keyMint.SharedSecretParameters(ctx)
	if err != nil {
		return err
	}
	if err := keyMint.AgreeSharedSecret(ctx, others...); err != nil {
		return err
	}
	after, err := keyMint.SharedSecretParameters(ctx)
	if err == nil && !bytes.Equal(before.Nonce, after.Nonce) {
		return errors.New("KeyMint restarted during the agreement")
	}
	return err
}
