package keystore

import (
	"context"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/ipc"
)

// A State says whether a key would work now, once its user has authenticated.
type State string

// The states of a key. Later releases may add more.
const (
	StateOK              State = "ok"
	StateLost            State = "lost" // see ErrKeyLost
	StateUsedUp          State = "used_up"
	StateNotYetValid     State = "not_yet_valid"
	StateExpired         State = "expired"
	StatePartlyExpired   State = "partly_expired" // for some of its purposes
	StateNewerThanSystem State = "newer_than_system"
	StateNoStrongBox     State = "no_strongbox"
	// StateRefused means that KeyMint does not open the key: it was made under another
	// boot key or lock state, was deleted once, or needs its application ID.
	StateRefused State = "refused"
	StateUnknown State = "unknown" // KeyMint or an authenticator could not be asked
	StateDamaged State = "damaged" // its file cannot be read; [Client.Delete] removes it
)

// State finds a key's state by the device's own date and versions, without using the key.
func (c *Client) State(ctx context.Context, user gatekeeper.UID, alias string) (State, error) {
	state, err := ipc.Call(ctx, c.client, calls.GetKeyState{ID: calls.KeyID{User: user, Alias: alias}})
	return State(state), err
}
