// Package lockwire holds what Android's services ask of the built-in apps for the lock
// screen, beyond the HALs. With it they can tell when a file of theirs is missing or
// old, and replace a credential in a full store.
//
// Both ends are always the same binary, so these may change from release to release.
package lockwire

import (
	"context"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// The names on the bus of the services that send these requests.
const (
	Gatekeeperd  = "gatekeeperd"
	Keystore     = "keystore"
	LockSettings = "locksettings"
)

// From reports whether the call in hand comes from a service.
func From(ctx context.Context, service string) bool { return ipc.Peer(ctx).Name == service }

// Handle is [ipc.Handle] for one service. To anyone else the operation is unknown.
func Handle[Req ipc.Request[Reply], Reply any](mux *ipc.Mux, service string, handle func(context.Context, Req) (Reply, error)) {
	ipc.Handle(mux, func(ctx context.Context, request Req) (none Reply, _ error) {
		if !From(ctx, service) {
			return none, ipc.ErrUnknownOp
		}
		return handle(ctx, request)
	})
}

// A SIDRequest asks Gatekeeper for a user's SID, which is zero if there is no enrollment.
type SIDRequest struct{ UID gatekeeper.UID }

// Op implements [ipc.Request].
func (SIDRequest) Op() ipc.Op[authtoken.SID] {
	return ipc.Op[authtoken.SID]{Code: 0x1100, Name: "getSid"}
}

// A WrittenSlotsRequest asks Weaver which slots hold something.
type WrittenSlotsRequest struct{}

// Op implements [ipc.Request].
func (WrittenSlotsRequest) Op() ipc.Op[[]weaver.Slot] {
	return ipc.Op[[]weaver.Slot]{Code: 0x1100, Name: "listSlots"}
}

// An EraseSlotRequest makes a slot as if it had never been written. That needs no room.
type EraseSlotRequest struct{ Slot weaver.Slot }

// Op implements [ipc.Request].
func (EraseSlotRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x1101, Name: "eraseSlot"}
}

// A KeyName is how KeyMint knows a protector's key without its blob.
type KeyName struct {
	User   gatekeeper.UID
	Digest [8]byte // of its alias
}

// An ImportKeyRequest imports a protector's key. Its rollback resistance takes none of
// the slots that other keys share.
type ImportKeyRequest struct {
	Name KeyName
	Key  keymint.ImportKeyRequest
}

// Op implements [ipc.Request].
func (ImportKeyRequest) Op() ipc.Op[keymint.CreatedKey] {
	return ipc.Op[keymint.CreatedKey]{Code: 0x1100, Name: "importKey"}
}

// A ListKeysRequest asks which of a user's protectors have a key that still works.
type ListKeysRequest struct{ User gatekeeper.UID }

// Op implements [ipc.Request].
func (ListKeysRequest) Op() ipc.Op[[]KeyName] {
	return ipc.Op[[]KeyName]{Code: 0x1101, Name: "listProtectorKeys"}
}

// An EraseKeyRequest makes every blob of a protector's key useless, if it has any.
type EraseKeyRequest struct{ Name KeyName }

// Op implements [ipc.Request].
func (EraseKeyRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x1102, Name: "deleteKey"}
}
