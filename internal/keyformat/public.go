package keyformat

import (
	"crypto"
	"crypto/ecdh"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/crypto/ssh"

	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/ipc"
)

// ParsePublic returns a public key that is alone, in a certificate, in OpenSSH's form
// or in a JWK. Of a chain it takes the first.
func ParsePublic(file []byte) (crypto.PublicKey, error) {
	public, err := parsePublic(file)
	if err != nil {
		return nil, ipc.WithHint(errors.New("it is not a public key or a certificate in PEM, DER, OpenSSH or JWK form"),
			"`openssl pkey -in FILE -pubout` or `swtee key public ALIAS` writes the public half of a key")
	}
	return public, nil
}

func parsePublic(file []byte) (crypto.PublicKey, error) {
	if text, ok := armor.Text(file); ok {
		if key, ok := findJWK(text); ok {
			return publicFromJWK(key)
		}
		if key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(text)); err == nil {
			if plain, ok := key.(ssh.CryptoPublicKey); ok {
				return plain.CryptoPublicKey(), nil
			}
		}
	}
	der, err := armor.Decode(file, func(label string) bool { return strings.HasSuffix(label, "PUBLIC KEY") || label == "CERTIFICATE" })
	if err != nil {
		return nil, err
	}
	return publicFromDER(der)
}

func publicFromDER(der []byte) (crypto.PublicKey, error) {
	if chain, err := x509.ParseCertificates(der); err == nil && len(chain) > 0 {
		der = chain[0].RawSubjectPublicKeyInfo
	}
	if public, err := x509.ParsePKIXPublicKey(der); err == nil {
		return public, nil
	}
	return x509.ParsePKCS1PublicKey(der)
}

func publicFromJWK(k jwk) (crypto.PublicKey, error) {
	if err := k.check(); err != nil {
		return nil, err
	}
	if k.Curve == "X25519" {
		point, err := base64.RawURLEncoding.DecodeString(k.X)
		if err != nil {
			return nil, err
		}
		return ecdh.X25519().NewPublicKey(point)
	}
	var parsed jose.JSONWebKey
	if err := parsed.UnmarshalJSON(k.raw); err != nil {
		return nil, err
	}
	if public := parsed.Public(); public.Key != nil {
		return public.Key, nil
	}
	return nil, ErrUnknown
}
