package keyformat

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"strings"

	"filippo.io/mldsa"

	"github.com/swtee/swtee/ipc"
)

// Object identifiers are compared as text, which costs nothing at start-up.
const (
	oidRSA     = "1.2.840.113549.1.1.1"
	oidRSAPSS  = "1.2.840.113549.1.1.10"
	oidEC      = "1.2.840.10045.2.1"
	oidX25519  = "1.3.101.110"
	oidEd25519 = "1.3.101.112"
	oidMLDSA65 = "2.16.840.1.101.3.4.3.18"
	oidMLDSA87 = "2.16.840.1.101.3.4.3.19"
	arcAES     = "2.16.840.1.101.3.4.1"
	arcHMAC    = "1.2.840.113549.2."
)

// maxRSABits is far above KeyMint's limit. It bounds the work of checking a key.
const maxRSABits = 16384

// decodeDER reports whether data starts with a T.
func decodeDER[T any](data []byte) (value T, ok bool) {
	_, err := asn1.Unmarshal(data, &value)
	return value, err == nil
}

// privateKeyInfo is PKCS #8.
type privateKeyInfo struct {
	Version   int
	Algorithm pkix.AlgorithmIdentifier
	Key       []byte
}

// rsaKeyStart is enough of PKCS #1 to tell a private key from a public one.
type rsaKeyStart struct {
	Version       int
	N, E, D, P, Q *big.Int
	DP            *big.Int `asn1:"optional"`
}

// parsePlain reads DER that is not encrypted: PKCS #8, SEC 1 or PKCS #1.
func parsePlain(der []byte) (Key, error) {
	if info, ok := decodeDER[privateKeyInfo](der); ok {
		return parsePKCS8(der, info)
	}
	if _, ok := decodeDER[ecKey](der); ok {
		return parseEC(der, nil)
	}
	if start, ok := decodeDER[rsaKeyStart](der); ok && start.DP == nil { // DSA has six numbers, and RSA nine
		return Key{}, unsupported("DSA")
	}
	return parseRSA(der)
}

func parseRSA(der []byte) (Key, error) {
	start, ok := decodeDER[rsaKeyStart](der)
	if !ok {
		return Key{}, ErrUnknown
	}
	if bits := max(start.N.BitLen(), start.P.BitLen(), start.Q.BitLen()); bits > maxRSABits {
		return Key{}, unsupported(fmt.Sprintf("RSA of %d bits", bits))
	}
	return checked(x509.ParsePKCS1PrivateKey(der))
}

func checked[Private any](private Private, err error) (Key, error) {
	if err != nil {
		return Key{}, damaged(err)
	}
	return Key{Private: private}, nil
}

func parsePKCS8(der []byte, info privateKeyInfo) (Key, error) {
	switch oid := info.Algorithm.Algorithm.String(); {
	case oid == oidRSA, oid == oidRSAPSS:
		key, err := parseRSA(info.Key)
		key.PSSOnly = oid == oidRSAPSS
		return key, err
	case oid == oidEC:
		return parseEC(info.Key, info.Algorithm.Parameters.FullBytes)
	case oid == oidX25519, oid == oidEd25519:
		return checked(x509.ParsePKCS8PrivateKey(der))
	case oid == oidMLDSA65:
		return parseMLDSA(mldsa.MLDSA65(), info.Key)
	case oid == oidMLDSA87:
		return parseMLDSA(mldsa.MLDSA87(), info.Key)
	// keytool keeps secret keys in the same form.
	case strings.HasPrefix(oid, arcAES):
		return Key{Secret: info.Key, Algorithm: "aes"}, nil
	case strings.HasPrefix(oid, arcHMAC):
		return Key{Secret: info.Key, Algorithm: "hmac"}, nil
	case oid == "1.3.14.3.2.17":
		return Key{Secret: info.Key, Algorithm: "3des"}, nil
	default:
		return Key{}, unsupported(algorithmName(oid))
	}
}

// parseMLDSA takes the seed from any of RFC 9881's forms that has one. OpenSSL writes the
// seed and the expanded key together.
func parseMLDSA(parameters mldsa.Parameters, der []byte) (Key, error) {
	if both, ok := decodeDER[struct{ Seed, Expanded []byte }](der); ok {
		private, err := mldsa.NewPrivateKey(parameters, both.Seed)
		const sharedSize = 32 // the expanded key and the public one start with the same ρ
		if err == nil && !bytes.HasPrefix(both.Expanded, private.PublicKey().Bytes()[:sharedSize]) {
			err = errors.New("its seed and its expanded key do not match")
		}
		return checked(private, err)
	}
	if seed, ok := decodeDER[asn1.RawValue](der); ok && seed.Class == asn1.ClassContextSpecific {
		return checked(mldsa.NewPrivateKey(parameters, seed.Bytes))
	}
	return Key{}, ipc.WithHint(fmt.Errorf("the %v key has no seed, and KeyMint takes nothing else", parameters),
		"no conversion brings the seed back; export the key again with its seed, or make a new one")
}

// algorithmName names the algorithms and curves that people are likely to bring.
func algorithmName(oid string) string {
	if strings.HasPrefix(oid, "1.3.36.3.3.2.8.") {
		return "EC on a Brainpool curve"
	}
	return cmp.Or(map[string]string{
		"1.2.840.10040.4.1": "DSA", "1.2.840.113549.1.3.1": "Diffie-Hellman", "1.2.840.10046.2.1": "Diffie-Hellman",
		"1.3.101.111": "X448", "1.3.101.113": "Ed448",
		"1.3.132.0.10": "EC on secp256k1", "1.2.840.10045.3.1.1": "EC on P-192", "1.2.156.10197.1.301": "SM2",
		"2.16.840.1.101.3.4.3.17": "ML-DSA-44",
	}[oid], fmt.Sprintf("the one with the OID %.64s", oid))
}
