package device

import (
	"context"

	keymintwire "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/ipc"
)

// bootKeyMint makes the calls of the bootloader and the HAL.
func (b *boot) bootKeyMint(ctx context.Context) error {
	endpoint, err := b.join(ipc.Identity{Name: "init"})
	if err != nil {
		return err
	}
	b.own(endpoint)
	keyMint := hal.NewKeyMint(endpoint.Dialer(keymintwire.Port))
	info := settings.DefaultBoot()
	if b.config.Settings.Boot != nil {
		info = *b.config.Settings.Boot
	}
	if err := keyMint.Boot(ctx, info); err != nil {
		return err
	}
	return keyMint.EarlyBootEnded(ctx)
}

// agreeAgain runs when a party to ISharedSecret is back after a crash.
func (b *boot) agreeAgain(context.Context) {}
