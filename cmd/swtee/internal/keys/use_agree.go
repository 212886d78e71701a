package keys

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/x509"
	"fmt"
	"io"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/keyformat"
	"github.com/swtee/swtee/ipc"
)

const maxPeerFile = 64 << 10

// Agree reads the other party's public key, and writes the secret that ECDH gives both.
func (u *Use) Agree(ctx context.Context, w io.Writer, r io.Reader) error {
	if err := u.needPurpose(wire.PurposeAgreeKey); err != nil {
		return err
	}
	var peer []byte
	op, err := u.begin(ctx, wire.PurposeAgreeKey, func() (_ wire.Params, err error) {
		peer, err = u.readPeer(r)
		return nil, err
	})
	if err != nil {
		return err
	}
	return op.Stream(ctx, w, bytes.NewReader(peer))
}

// readPeer returns a SubjectPublicKeyInfo on the key's own curve.
func (u *Use) readPeer(r io.Reader) ([]byte, error) {
	file, err := limit{maxPeerFile, "a peer's key file has", "give only its public key or its certificate"}.readAll(r)
	if err != nil {
		return nil, err
	}
	peer, err := keyformat.ParsePublic(file)
	if err != nil {
		return nil, fmt.Errorf("the peer's key: %w", err)
	}
	own, err := u.Key.PublicKey()
	if err != nil {
		return nil, err
	}
	if kindOf(peer) != kindOf(own) {
		return nil, ipc.WithHint(fmt.Errorf("the peer's key is %s, and %q is %s", kindOf(peer), u.Key.Alias, kindOf(own)),
			"the key was not used; both must be on the same curve")
	}
	return x509.MarshalPKIXPublicKey(peer)
}

func kindOf(public crypto.PublicKey) string {
	switch public := public.(type) {
	case *ecdsa.PublicKey:
		return public.Params().Name
	case *ecdh.PublicKey:
		return "X25519"
	case ed25519.PublicKey:
		return "Ed25519"
	}
	return "not an elliptic-curve key"
}
