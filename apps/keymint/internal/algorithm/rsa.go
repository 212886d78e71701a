package algorithm

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"io"
	"math"
	"math/big"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

// An RSA key's material is its PKCS #1 RSAPrivateKey. The limits are crypto/rsa's,
// but for the largest size.
const (
	minRSABits     = 1024
	maxRSABits     = 4096
	maxRSAExponent = math.MaxInt32
	usualExponent  = 65537
)

func checkRSA(params wire.Params) (bits, exponent int, _ error) {
	size, _ := wire.TagKeySize.Get(params)
	if size < minRSABits || size > maxRSABits || size%1024 != 0 {
		return 0, 0, wire.ErrUnsupportedKeySize.With("a new RSA key has 1024, 2048, 3072 or 4096 bits, not %d", size)
	}
	e, _ := wire.TagRSAPublicExponent.Get(params)
	if e < 3 || e > maxRSAExponent || e%2 == 0 {
		return 0, 0, wire.ErrInvalidArgument.With("the public exponent is an odd number from 3 to %d, not %d", maxRSAExponent, e)
	}
	return int(size), int(e), nil
}

func generateRSA(params wire.Params, random io.Reader) ([]byte, error) {
	bits, exponent, err := checkRSA(params)
	if err != nil {
		return nil, err
	}
	var private *rsa.PrivateKey
	if exponent == usualExponent {
		private, err = rsa.GenerateKey(random, bits)
	} else {
		private, err = generateWithExponent(random, bits, exponent)
	}
	if err != nil {
		return nil, err
	}
	return x509.MarshalPKCS1PrivateKey(private), nil
}

// generateWithExponent exists because crypto/rsa makes keys for 65537 only.
func generateWithExponent(random io.Reader, bits, exponent int) (*rsa.PrivateKey, error) {
	e, one := big.NewInt(int64(exponent)), big.NewInt(1)
	private := &rsa.PrivateKey{PublicKey: rsa.PublicKey{N: big.NewInt(1), E: exponent}}
	totient := big.NewInt(1)
	for len(private.Primes) < 2 {
		prime, err := rand.Prime(random, bits/2) // its top two bits are set, so N has all its bits
		if err != nil {
			return nil, err
		}
		order := new(big.Int).Sub(prime, one)
		if new(big.Int).GCD(nil, nil, e, order).Cmp(one) == 0 {
			private.Primes = append(private.Primes, prime)
			private.N.Mul(private.N, prime)
			totient.Mul(totient, order)
		}
	}
	private.D = new(big.Int).ModInverse(e, totient)
	private.Precompute()
	return private, private.Validate()
}

func importRSA(params wire.Params, format wire.KeyFormat, data []byte) (key keyblob.Key, _ error) {
	decoded, err := decodePKCS8(format, data)
	if err != nil {
		return key, err
	}
	private, ok := decoded.(*rsa.PrivateKey)
	if !ok || len(private.Primes) != 2 {
		return key, wire.ErrInvalidArgument.With("the data holds no RSA key with two primes")
	}
	bits := private.N.BitLen()
	if key.Params, err = imply(params, wire.TagKeySize.Of(uint32(bits)), wire.TagRSAPublicExponent.Of(uint64(private.E))); err != nil {
		return key, err
	}
	if bits < minRSABits || bits > maxRSABits {
		return key, wire.ErrUnsupportedKeySize.With("an RSA key has %d to %d bits, not %d", minRSABits, maxRSABits, bits)
	}
	key.Material = x509.MarshalPKCS1PrivateKey(private)
	return key, nil
}

func parseRSA(key keyblob.Key) (*rsa.PrivateKey, error) {
	return x509.ParsePKCS1PrivateKey(key.Material)
}

func rsaKeyPair(key keyblob.Key) (KeyPair, error) {
	private, err := parseRSA(key)
	if err != nil {
		return KeyPair{}, err
	}
	return newKeyPair(private.Public(), private)
}
