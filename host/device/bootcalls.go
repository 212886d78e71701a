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

// bootClients reach the apps that have boot-time calls.
type bootClients struct {
	keyMint   *hal.KeyMint
	strongBox *hal.KeyMint            // nil if the device has none
	others    []hal.SharedSecretParty // than keyMint
}

// withClients lends the clients for the length of a call.
func (a *androidInit) withClients(call func(bootClients) error) error {
	a.turn.Lock()
	defer a.turn.Unlock()
	endpoint, err := join(a.bus, ipc.Identity{Name: "init"})
	if err != nil {
		return err
	}
	defer endpoint.Close()
	c := bootClients{keyMint: hal.NewKeyMint(endpoint.Dialer(keymintwire.Port))}
	defer c.keyMint.Close()
	if a.settings.StrongBox {
		c.strongBox = hal.NewKeyMint(endpoint.Dialer(keymintwire.StrongBoxPort))
		defer c.strongBox.Close()
		c.others = append(c.others, c.strongBox)
	}
	if a.settings.SharedSecret {
		gatekeeper := hal.NewGatekeeper(endpoint.Dialer(gatekeeperwire.Port))
		defer gatekeeper.Close()
		c.others = append(c.others, gatekeeper)
	}
	return call(c)
}

// bootInfo returns what KeyMint is told at boot.
func bootInfo(chosen settings.Settings) hal.BootInfo {
	if chosen.Boot != nil {
		return *chosen.Boot
	}
	return settings.DefaultBoot()
}

func (a *androidInit) bootKeyMint(ctx context.Context) error {
	info := bootInfo(a.settings)
	return a.withClients(func(c bootClients) error {
		if err := c.keyMint.Boot(ctx, info, c.others...); err != nil {
			return err
		}
		if c.strongBox != nil {
			if err := c.strongBox.BootStrongBox(ctx, info, c.keyMint); err != nil {
				return err
			}
			if err := c.strongBox.EarlyBootEnded(ctx); err != nil {
				return err
			}
		}
		return c.keyMint.EarlyBootEnded(ctx)
	})
}

// agreeAgain runs when a party to ISharedSecret is back after a crash. If
// another is down too, its own return makes the agreement.
func (a *androidInit) agreeAgain(ctx context.Context) {
	if a.bare || !a.settings.SharedSecret && !a.settings.StrongBox {
		return
	}
	var err error
	for range agreementAttempts {
		err = a.withClients(func(c bootClients) error { return agree(ctx, c.keyMint, c.others) })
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
// overwritten a newer one in another party.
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
