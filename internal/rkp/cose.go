package rkp

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

// The numbers of RFC 9053.
const (
	keyTypeOKP = 1
	keyTypeEC2 = 2

	curveP256    = 1
	curveP384    = 2
	curveEd25519 = 6

	algorithmES256   = -7
	algorithmEdDSA   = -8
	algorithmES384   = -35
	algorithmHMAC256 = 5
)

// A Key is a public COSE_Key.
type Key struct {
	Type       int             `cbor:"1,keyasint"`
	ID         Bytes           `cbor:"2,keyasint,omitempty"`
	Algorithm  int             `cbor:"3,keyasint"`
	Operations cbor.RawMessage `cbor:"4,keyasint,omitempty"`
	Curve      int             `cbor:"-1,keyasint"`
	X          Bytes           `cbor:"-2,keyasint"`
	Y          Bytes           `cbor:"-3,keyasint,omitempty"`
	// Private and TestMark are here to be refused by name.
	Private  cbor.RawMessage `cbor:"-4,keyasint,omitempty"`
	TestMark cbor.RawMessage `cbor:"-70000,keyasint,omitempty"`
}

// Ed25519Key returns the COSE form of a key.
func Ed25519Key(public ed25519.PublicKey) Key {
	return Key{Type: keyTypeOKP, Algorithm: algorithmEdDSA, Curve: curveEd25519, X: Bytes(public)}
}

// P256Key returns the COSE form of a key.
func P256Key(public *ecdsa.PublicKey) (Key, error) {
	point, err := public.Bytes()
	if err != nil || public.Curve != elliptic.P256() {
		return Key{}, errors.New("the key is not on P-256")
	}
	return Key{Type: keyTypeEC2, Algorithm: algorithmES256, Curve: curveP256, X: point[1:33], Y: point[33:]}, nil
}

// Kind is "Ed25519", "P-256" or "P-384", or "unknown" for any other key.
func (k Key) Kind() string {
	switch [...]int{k.Type, k.Algorithm, k.Curve} {
	case [...]int{keyTypeOKP, algorithmEdDSA, curveEd25519}:
		return "Ed25519"
	case [...]int{keyTypeEC2, algorithmES256, curveP256}:
		return "P-256"
	case [...]int{keyTypeEC2, algorithmES384, curveP384}:
		return "P-384"
	}
	return "unknown"
}

// String gives the kind and the coordinates.
func (k Key) String() string { return fmt.Sprintf("%s %x%x", k.Kind(), []byte(k.X), []byte(k.Y)) }

// Public returns the key, if it is a valid one of a kind that a request may have.
func (k Key) Public() (crypto.PublicKey, error) {
	if k.Private != nil {
		return nil, errors.New("a public key comes with its private half")
	}
	switch k.Kind() {
	case "Ed25519":
		if len(k.X) != ed25519.PublicKeySize || k.Y != nil {
			return nil, errors.New("an Ed25519 key is not one coordinate of 32 bytes")
		}
		return ed25519.PublicKey(k.X), nil
	case "P-256":
		return k.point(elliptic.P256())
	case "P-384":
		return k.point(elliptic.P384())
	}
	return nil, fmt.Errorf("a key has type %d, algorithm %d and curve %d, and so is not Ed25519, P-256 or P-384", k.Type, k.Algorithm, k.Curve)
}

func (k Key) point(curve elliptic.Curve) (crypto.PublicKey, error) {
	public, err := ecdsa.ParseUncompressedPublicKey(curve, slices.Concat([]byte{4}, k.X, k.Y))
	if err != nil || len(k.X) != len(k.Y) {
		return nil, fmt.Errorf("a key is not a point on %s", k.Kind())
	}
	return public, nil
}

// A Message is an untagged COSE_Sign1 or COSE_Mac0.
type Message struct {
	_           struct{} `cbor:",toarray"`
	Protected   Bytes
	Unprotected map[any]cbor.RawMessage
	Payload     Bytes
	Proof       Bytes // the signature or the tag
}

func newMessage(algorithm int, payload []byte) Message {
	return Message{Protected: Encode(map[int]int{1: algorithm}), Payload: payload}
}

// covered returns what a message's proof is computed over.
func (m Message) covered(context string, external []byte) []byte {
	return Encode([]any{context, m.Protected, external, m.Payload})
}

// Sign returns a COSE_Sign1.
func Sign(private ed25519.PrivateKey, payload []byte) Message {
	m := newMessage(algorithmEdDSA, payload)
	m.Proof = ed25519.Sign(private, m.covered("Signature1", nil))
	return m
}

func (m Message) checkAlgorithm(want int) error {
	var header map[any]any
	if err := decode(m.Protected, &header); err != nil {
		return fmt.Errorf("its protected header: %w", err)
	}
	if algorithm, _ := header[uint64(1)].(int64); algorithm != int64(want) {
		return fmt.Errorf("its header does not name the key's algorithm, %d", want)
	}
	if _, critical := header[uint64(2)]; critical {
		return errors.New("it has critical headers")
	}
	return nil
}

// verify checks the signature of a COSE_Sign1.
func (m Message) verify(key Key) error {
	public, err := key.Public()
	if err != nil {
		return err
	}
	if err := m.checkAlgorithm(key.Algorithm); err != nil {
		return err
	}
	signed, good := m.covered("Signature1", nil), false
	switch public := public.(type) {
	case ed25519.PublicKey:
		good = ed25519.Verify(public, signed, m.Proof)
	case *ecdsa.PublicKey:
		size := len(key.X)
		good = len(m.Proof) == 2*size &&
			ecdsa.Verify(public, digest(size, signed), new(big.Int).SetBytes(m.Proof[:size]), new(big.Int).SetBytes(m.Proof[size:]))
	}
	if !good {
		return errors.New("its signature is wrong")
	}
	return nil
}

// digest returns the SHA-2 digest of that many bytes, or nil if there is none.
func digest(size int, data []byte) []byte {
	switch size {
	case sha256.Size:
		return new(sha256.Sum256(data))[:]
	case sha512.Size384:
		return new(sha512.Sum384(data))[:]
	case sha512.Size:
		return new(sha512.Sum512(data))[:]
	}
	return nil
}

// MAC returns a COSE_Mac0 under HMAC-SHA256. The external data may be nil.
func MAC(key, payload, external []byte) Message {
	m := newMessage(algorithmHMAC256, payload)
	m.Proof = m.tag(key, external)
	return m
}

func (m Message) tag(key, external []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(m.covered("MAC0", external))
	return mac.Sum(nil)
}

// HasMAC reports whether the message is a COSE_Mac0 under that key and external data.
func (m Message) HasMAC(key, external []byte) bool { return hmac.Equal(m.Proof, m.tag(key, external)) }

// ParseMessage decodes a message. It checks no proof.
func ParseMessage(data []byte) (m Message, err error) {
	err = decode(data, &m)
	return m, err
}

// Key decodes the payload of a MacedPublicKey.
func (m Message) Key() (key Key, err error) {
	err = decode(m.Payload, &key)
	return key, err
}
