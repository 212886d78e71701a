package algorithm

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"errors"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// maxPeerKey fits the SubjectPublicKeyInfo of a point on P-521.
const maxPeerKey = 164

var ecdhCurves = map[wire.Curve]ecdh.Curve{
	wire.CurveP256: ecdh.P256(), wire.CurveP384: ecdh.P384(), wire.CurveP521: ecdh.P521(), wire.Curve25519: ecdh.X25519(),
}

var errOtherCurve = errors.New("it is not on this key's curve")

// beginECDH takes the peer's SubjectPublicKeyInfo as input.
func beginECDH(r Request) (Operation, wire.Params, error) {
	if err := r.checkOptionalDigest(); err != nil {
		return nil, nil, err
	}
	name, _ := wire.TagECCurve.Get(r.Key.Params)
	scalar := bytes.Clone(r.Key.Material)
	return &whole{limit: maxPeerKey, finish: func(peer []byte) ([]byte, error) {
		defer clear(scalar)
		shared, err := agree(name, scalar, peer)
		if err != nil {
			return nil, wire.ErrInvalidArgument.With("the peer's key: %w", err)
		}
		return shared, nil
	}}, nil, nil
}

func agree(name wire.Curve, scalar, encodedPeer []byte) ([]byte, error) {
	decoded, err := x509.ParsePKIXPublicKey(encodedPeer) // refuses a point that is off its curve
	if err != nil {
		return nil, err
	}
	if nist, ok := decoded.(*ecdsa.PublicKey); ok {
		if name == wire.CurveP224 {
			return agreeP224(scalar, nist)
		}
		if decoded, err = nist.ECDH(); err != nil {
			return nil, errOtherCurve
		}
	}
	peer, ok := decoded.(*ecdh.PublicKey)
	if !ok || peer.Curve() != ecdhCurves[name] {
		return nil, errOtherCurve
	}
	private, err := peer.Curve().NewPrivateKey(scalar)
	if err != nil {
		return nil, err
	}
	return private.ECDH(peer)
}

func agreeP224(scalar []byte, peer *ecdsa.PublicKey) ([]byte, error) {
	if peer.Curve != elliptic.P224() {
		return nil, errOtherCurve
	}
	x, _ := peer.ScalarMult(peer.X, peer.Y, scalar) //nolint:staticcheck // crypto/ecdh has no P-224
	return x.FillBytes(make([]byte, len(scalar))), nil
}
