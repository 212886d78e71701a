package device

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"sync"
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

// androidInit makes the calls to KeyMint that a bootloader and the HALs make
// while Android starts. On the bus it is "init".
type androidInit struct {
	bus      *ipc.Bus
	settings settings.Settings
	bare     bool // an outside HAL makes these calls
	log      *slog.Logger

	turn sync.Mutex // the bus has room for one endpoint of a name
}

// withClients lends clients of KeyMint and of the other parties to ISharedSecret.
func (a *androidInit) withClients(call func(*hal.KeyMint, []hal.SharedSecretParty) error) error {
	a.turn.Lock()
	defer a.turn.Unlock()
	endpoint, err := join(a.bus, ipc.Identity{Name: "init"})
	if err != nil {
		return err
	}
	defer endpoint.Close()
	keyMint := hal.NewKeyMint(endpoint.Dialer(keymintwire.Port))
	defer keyMint.Close()
	if !a.settings.SharedSecret {
		return call(keyMint, nil)
	}
	gatekeeper := hal.NewGatekeeper(endpoint.Dialer(gatekeeperwire.Port))
	defer gatekeeper.Close()
	return call(keyMint, []hal.SharedSecretParty{gatekeeper})
}

// bootInfo returns what KeyMint is told at boot.
func bootInfo(chosen settings.Settings) hal.BootInfo {
	if chosen.Boot != nil {
		return *chosen.Boot
	}
	return settings.DefaultBoot()
}

func (a *androidInit) bootKeyMint(ctx context.Context) error {
	return a.withClients(func(keyMint *hal.KeyMint, others []hal.SharedSecretParty) error {
		if err := keyMint.Boot(ctx, bootInfo(a.settings), others...); err != nil {
			return err
		}
		return keyMint.EarlyBootEnded(ctx)
	})
}

// agreeAgain runs when a party to ISharedSecret is back after a crash. If the
// other is down too, its own return makes the agreement.
func (a *androidInit) agreeAgain(ctx context.Context) {
	if a.bare || !a.settings.SharedSecret {
		return
	}
	var err error
	for range agreementAttempts {
		err = a.withClients(func(keyMint *hal.KeyMint, others []hal.SharedSecretParty) error {
			return agree(ctx, keyMint, others)
		})
		if err == nil {
			return
		}
		select {
		case <-time.After(agreementPause):
		case <-ctx.Done():
			return
		}
	}
	a.log.Warn("the token key could not be agreed again", "error", err)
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
	if err != nil {
		return err
	}
	if !bytes.Equal(before.Nonce, after.Nonce) {
		return errors.New("KeyMint restarted during the agreement")
	}
	return nil
}
