package device

import (
	"context"
	"fmt"

	"github.com/swtee/swtee/internal/guest"
	"github.com/swtee/swtee/ipc"
)

// A guestLink tells a virtual machine's side of one boot's power. With no guest, it
// does nothing.
type guestLink struct {
	guest *guest.Guest
	bus   *ipc.Bus
}

// connect comes last in a boot, since the guest's calls follow at once.
func (l guestLink) connect(ctx context.Context) error {
	if l.guest == nil {
		return nil
	}
	endpoint, err := join(l.bus, ipc.Identity{Name: "guest"})
	if err != nil {
		return fmt.Errorf("putting the guest on the bus: %w", err)
	}
	l.guest.PoweredOn(ctx, endpoint)
	return nil
}

func (l guestLink) disconnect() {
	if l.guest != nil {
		l.guest.PoweringOff()
	}
}

func (l guestLink) warnings() []string {
	if l.guest == nil {
		return nil
	}
	return l.guest.Warnings()
}
