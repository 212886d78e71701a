package algorithm

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/asn1"
	"errors"
	"io"
	"slices"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

// On these curves, a key's material is its scalar: big-endian, at full width.
var nistCurves = map[wire.Curve]elliptic.Curve{
	wire.CurveP224: elliptic.P224(),
	wire.CurveP256: elliptic.P256(),
	wire.CurveP384: elliptic.P384(),
	wire.CurveP521: elliptic.P521(),
}

func curveBits(name wire.Curve) uint32 {
	if name == wire.Curve25519 {
		return 8 * size25519
	}
	return uint32(nistCurves[name].Params().BitSize)
}

func checkEC(params wire.Params) (wire.Curve, error) {
	name, ok := wire.TagECCurve.Get(params)
	if !ok {
		return 0, wire.ErrUnsupportedKeySize.With("an EC key needs EC_CURVE")
	}
	if bits, ok := wire.TagKeySize.Get(params); ok && bits != curveBits(name) {
		return 0, wire.ErrInvalidArgument.With("a key on %v does not have %d bits", name, bits)
	}
	if name == wire.Curve25519 && isX25519(params) == Signs(params) {
		return 0, wire.ErrIncompatiblePurpose.With("a key on curve 25519 either signs or agrees: that decides its kind")
	}
	return name, nil
}

func generateEC(params wire.Params, random io.Reader) ([]byte, error) {
	name, err := checkEC(params)
	if err != nil {
		return nil, err
	}
	if name == wire.Curve25519 {
		return randomBytes(random, size25519)
	}
	private, err := ecdsa.GenerateKey(nistCurves[name], random)
	if err != nil {
		return nil, err
	}
	return private.Bytes()
}

func importEC(params wire.Params, format wire.KeyFormat, data []byte) (key keyblob.Key, err error) {
	name := wire.Curve25519
	switch {
	case format != wire.FormatRaw || !wire.TagECCurve.Has(params, wire.Curve25519):
		name, key.Material, err = decodeEC(params, format, data)
	case len(data) != size25519:
		err = wire.ErrInvalidInputLength.With("a raw key on curve 25519 has %d bytes, not %d", size25519, len(data))
	default:
		key.Material = bytes.Clone(data)
	}
	if err != nil {
		return key, err
	}
	if key.Params, err = imply(params, wire.TagECCurve.Of(name), wire.TagKeySize.Of(curveBits(name))); err != nil {
		return key, err
	}
	_, err = checkEC(key.Params)
	return key, err
}

func decodeEC(params wire.Params, format wire.KeyFormat, data []byte) (wire.Curve, []byte, error) {
	decoded, err := decodePKCS8(format, data)
	if wanted, given := wire.TagECCurve.Get(params); given && errors.Is(err, wire.ErrInvalidArgument) && isOnOtherCurve(data) {
		return 0, nil, wire.ErrImportParameterMismatch.With("the key is on a curve that KeyMint does not have, not on %v", wanted)
	}
	if err != nil {
		return 0, nil, err
	}
	switch private := decoded.(type) {
	case ed25519.PrivateKey:
		if isX25519(params) {
			return 0, nil, wire.ErrIncompatiblePurpose.With("an Ed25519 key cannot agree")
		}
		return wire.Curve25519, private.Seed(), nil
	case *ecdh.PrivateKey:
		if !isX25519(params) {
			return 0, nil, wire.ErrIncompatiblePurpose.With("an X25519 key needs the purpose AGREE_KEY")
		}
		return wire.Curve25519, private.Bytes(), nil
	case *ecdsa.PrivateKey:
		for name, curve := range nistCurves {
			if scalar, err := private.Bytes(); curve == private.Curve && err == nil {
				return name, scalar, nil
			}
		}
	}
	return 0, nil, wire.ErrInvalidArgument.With("the data holds no valid EC key")
}

// isOnOtherCurve reports whether PKCS #8 names an EC key's curve, and none of NIST's four.
func isOnOtherCurve(pkcs8 []byte) bool {
	var info struct {
		Version   int
		Algorithm struct{ Kind, Curve asn1.ObjectIdentifier }
	}
	_, err := asn1.Unmarshal(pkcs8, &info)
	nist := []string{"1.3.132.0.33", "1.2.840.10045.3.1.7", "1.3.132.0.34", "1.3.132.0.35"}
	return err == nil && info.Algorithm.Kind.String() == "1.2.840.10045.2.1" && !slices.Contains(nist, info.Algorithm.Curve.String())
}

func on25519(key keyblob.Key) bool { return wire.TagECCurve.Has(key.Params, wire.Curve25519) }

func parseNIST(key keyblob.Key) (*ecdsa.PrivateKey, error) {
	name, _ := wire.TagECCurve.Get(key.Params)
	return ecdsa.ParseRawPrivateKey(nistCurves[name], key.Material)
}

func ecKeyPair(key keyblob.Key) (KeyPair, error) {
	if on25519(key) {
		return keyPair25519(key)
	}
	private, err := parseNIST(key)
	if err != nil {
		return KeyPair{}, err
	}
	return newKeyPair(private.Public(), private)
}

func beginECSign(r Request) (Operation, wire.Params, error) {
	digest, err := r.digest()
	if err != nil {
		return nil, nil, err
	}
	if on25519(r.Key) {
		return beginEd25519(r, digest)
	}
	if digest == wire.DigestMD5 {
		return nil, nil, wire.ErrUnsupportedDigest.With("ECDSA does not take %v", digest)
	}
	private, err := parseNIST(r.Key)
	if err != nil {
		return nil, nil, err
	}
	sign := func(digest []byte) ([]byte, error) {
		if len(digest) == 0 {
			digest = []byte{0} // the same number, in a form that crypto/ecdsa takes
		}
		return ecdsa.SignASN1(rand.Reader, private, digest)
	}
	if digest == wire.DigestNone { // ECDSA then signs as much of the message as fits the curve
		return &whole{limit: len(r.Key.Material), truncate: true, finish: sign}, nil, nil
	}
	return signDigest(digests[digest], sign), nil, nil
}
