package keyformat

import (
	"crypto/ecdh"
	"crypto/ecdsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/swtee/swtee/ipc"
)

// A jwk is a JSON Web Key or a set of them, with the fields that say what it is.
type jwk struct {
	raw       json.RawMessage
	Type      string            `json:"kty"`
	Curve     string            `json:"crv"`
	Algorithm string            `json:"alg"`
	D         string            `json:"d"`
	X         string            `json:"x"`
	Keys      []json.RawMessage `json:"keys"`
}

// findJWK finds the object even after a variable's name, or within quotes.
func findJWK(text string) (key jwk, ok bool) {
	start := strings.Index(text, "{")
	if start < 0 {
		return key, false
	}
	text = strings.ReplaceAll(text[start:], "\u00A0", " ")
	// Only text that is no JSON as it stands has been escaped.
	unescaped := strings.NewReplacer(`\\`, `\`, `\"`, `"`, `\n`, "\n", `\r`, "\r", `\t`, "\t").Replace(text)
	decodes := func(text string) bool { return json.NewDecoder(strings.NewReader(text)).Decode(&key.raw) == nil }
	if !decodes(text) && !decodes(unescaped) || json.Unmarshal(key.raw, &key) != nil {
		return key, false
	}
	if len(key.Keys) == 1 {
		only := jwk{raw: key.Keys[0]}
		return only, json.Unmarshal(only.raw, &only) == nil
	}
	return key, key.Type != "" || len(key.Keys) > 1
}

func (k jwk) check() error {
	switch {
	case len(k.Keys) > 1:
		return ipc.WithHint(fmt.Errorf("the input is a JWK set of %d keys", len(k.Keys)), "take one out, as `jq '.keys[0]' FILE` does")
	case len(k.raw) > 8*maxRSABits/6: // in base64, a key's numbers come to less than 8 moduli
		return damaged(errors.New("it is too long for a JWK"))
	}
	switch k.Curve {
	case "", "P-256", "P-384", "P-521", "Ed25519", "X25519":
		return nil
	}
	return unsupported(fmt.Sprintf("EC on %.40q", k.Curve))
}

func parseJWK(k jwk) (Key, error) {
	if err := k.check(); err != nil {
		return Key{}, err
	}
	if k.Type != "oct" && k.D == "" {
		return Key{}, onlyPublic("a public key, as a JWK without \"d\"", "export the private key of the pair")
	}
	if k.Curve == "X25519" { // which go-jose does not have
		scalar, err := base64.RawURLEncoding.DecodeString(k.D)
		if err != nil {
			return Key{}, damaged(err)
		}
		return checked(ecdh.X25519().NewPrivateKey(scalar))
	}
	var parsed jose.JSONWebKey
	if err := parsed.UnmarshalJSON(k.raw); err != nil {
		return Key{}, damaged(err)
	}
	switch key := parsed.Key.(type) {
	case []byte:
		return Key{Secret: key, Algorithm: symmetricAlgorithm(k.Algorithm)}, nil
	case *ecdsa.PrivateKey:
		return checked(key, checkPair(key))
	}
	return Key{Private: parsed.Key}, nil
}

// checkPair finds a mistyped scalar, which would be a good key, but another one.
func checkPair(key *ecdsa.PrivateKey) error {
	scalar, err := key.Bytes()
	if err != nil {
		return err
	}
	derived, err := ecdsa.ParseRawPrivateKey(key.Curve, scalar)
	if err != nil {
		return err
	}
	if !derived.PublicKey.Equal(&key.PublicKey) {
		return errors.New("its private and public halves do not match")
	}
	return nil
}

// symmetricAlgorithm reads a JWK's "alg", such as HS256 or A128GCM. It returns "" for any other.
func symmetricAlgorithm(alg string) string {
	switch {
	case strings.HasPrefix(alg, "HS"):
		return "hmac"
	case strings.HasPrefix(alg, "A1"), strings.HasPrefix(alg, "A2"):
		return "aes"
	}
	return ""
}
