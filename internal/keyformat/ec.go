package keyformat

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/asn1"
	"errors"
	"math/big"
)

// ecKey is SEC 1's ECPrivateKey.
type ecKey struct {
	Version    int
	Scalar     []byte
	Parameters asn1.RawValue `asn1:"optional,explicit,tag:0"`
}

// explicitCurve is SEC 1's SpecifiedECDomain, over a prime field.
type explicitCurve struct {
	Version int
	Field   struct {
		Type  asn1.ObjectIdentifier
		Prime *big.Int
	}
	Equation struct{ A, B []byte }
	Base     []byte
	Order    *big.Int
}

// parseEC takes the curve from parameters, or if those are empty from the key itself.
func parseEC(der, parameters []byte) (Key, error) {
	key, ok := decodeDER[ecKey](der)
	if !ok {
		return Key{}, ErrUnknown
	}
	if len(parameters) == 0 {
		parameters = key.Parameters.Bytes
	}
	curve, err := findCurve(parameters)
	if err != nil {
		return Key{}, err
	}
	// Some writers drop the scalar's leading zeros, and some add one.
	scalar, size := bytes.TrimLeft(key.Scalar, "\x00"), (curve.Params().BitSize+7)/8
	padding := make([]byte, max(0, size-len(scalar)))
	return checked(ecdsa.ParseRawPrivateKey(curve, append(padding, scalar...)))
}

func findCurve(parameters []byte) (elliptic.Curve, error) {
	curves := map[string]elliptic.Curve{
		"1.3.132.0.33": elliptic.P224(), "1.2.840.10045.3.1.7": elliptic.P256(), "1.3.132.0.34": elliptic.P384(), "1.3.132.0.35": elliptic.P521(),
	}
	if len(parameters) == 0 {
		return nil, damaged(errors.New("it does not name its curve"))
	}
	if name, ok := decodeDER[asn1.ObjectIdentifier](parameters); ok {
		if curve := curves[name.String()]; curve != nil {
			return curve, nil
		}
		return nil, unsupported(algorithmName(name.String()))
	}
	if explicit, ok := decodeDER[explicitCurve](parameters); ok {
		for _, curve := range curves {
			if explicit.is(curve.Params()) {
				return curve, nil
			}
		}
	}
	return nil, unsupported("EC on a curve that is not one of NIST's four")
}

// is compares every parameter. With another base point, the same scalar is another key.
func (e explicitCurve) is(curve *elliptic.CurveParams) bool {
	size := (curve.BitSize + 7) / 8
	x, y := curve.Gx.FillBytes(make([]byte, size)), curve.Gy.FillBytes(make([]byte, size))
	odd := byte(curve.Gy.Bit(0))
	compressed, whole := append([]byte{2 + odd}, x...), append(append([]byte{4}, x...), y...)
	equal := func(number []byte, want *big.Int) bool { return new(big.Int).SetBytes(number).Cmp(want) == 0 }
	return e.Field.Prime.Cmp(curve.P) == 0 && e.Order.Cmp(curve.N) == 0 &&
		equal(e.Equation.A, new(big.Int).Sub(curve.P, big.NewInt(3))) && equal(e.Equation.B, curve.B) &&
		(bytes.Equal(e.Base, whole) || bytes.Equal(e.Base, compressed))
}
