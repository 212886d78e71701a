// Package hwkey turns the device's root secret into keys for trusted apps.
// No user needs it: apps reach it through tee.Env, and apps/hwkey serves it.
//
// An app's key is HKDF-SHA256 of the root secret, with the app's UUID as salt
// and its label as info. The UUID is the one that the bus reports; a request
// has no field for it.
package hwkey

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"slices"

	"github.com/swtee/swtee/ipc"
)

// Port is where the service listens. It admits trusted apps only.
const Port = "com.android.trusty.hwkey"

// A Key is a derived key.
type Key [32]byte

// A DeriveRequest asks for one of the caller's own keys.
type DeriveRequest struct{ Label string }

// Op implements [ipc.Request].
func (DeriveRequest) Op() ipc.Op[Key] { return ipc.Op[Key]{Code: 1, Name: "derive"} }

// An AgreementKeyRequest asks for the key that the parties to ISharedSecret
// have in common.
type AgreementKeyRequest struct{}

// Op implements [ipc.Request].
func (AgreementKeyRequest) Op() ipc.Op[Key] { return ipc.Op[Key]{Code: 2, Name: "getAgreementKey"} }

// NewService returns the service. Only the parties get the agreement key.
func NewService(root [32]byte, parties ...ipc.UUID) *ipc.Mux {
	derive := func(owner ipc.UUID, label string) (Key, error) {
		key, err := hkdf.Key(sha256.New, root[:], owner[:], label, len(Key{}))
		if err != nil {
			return Key{}, err
		}
		defer clear(key)
		return Key(key), nil
	}
	// No app has the zero UUID, so the keys under it can be the shared ones.
	var nobody ipc.UUID

	mux := new(ipc.Mux)
	ipc.Handle(mux, func(ctx context.Context, r DeriveRequest) (Key, error) {
		caller := ipc.Peer(ctx).UUID
		if caller == nobody {
			return Key{}, ipc.ErrDenied.With("the normal world has no keys")
		}
		return derive(caller, r.Label)
	})
	ipc.Handle(mux, func(ctx context.Context, _ AgreementKeyRequest) (Key, error) {
		if !slices.Contains(parties, ipc.Peer(ctx).UUID) {
			return Key{}, ipc.ErrDenied.With("%s is no party to the shared secret", ipc.Peer(ctx).Name)
		}
		return derive(nobody, "shared secret")
	})
	return mux
}
