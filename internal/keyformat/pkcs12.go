package keyformat

import (
	"context"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/swtee/swtee/ipc"
)

const (
	pfxVersion = 3

	oidData          = "1.2.840.113549.1.7.1"
	oidEncryptedData = "1.2.840.113549.1.7.6"
	oidKeyBag        = "1.2.840.113549.1.12.10.1.1"
	oidShroudedBag   = "1.2.840.113549.1.12.10.1.2"
	oidSecretBag     = "1.2.840.113549.1.12.10.1.5"
)

// pfx is a PKCS #12 keystore.
type pfx struct {
	Raw     asn1.RawContent
	Version int
	Safes   typedValue
	MAC     struct {
		Digest     encryptedKey // of the same shape: an algorithm, and bytes
		Salt       []byte
		Iterations int64 `asn1:"optional,default:1"`
	} `asn1:"optional"`
}

// A typedValue is a ContentInfo, a SafeBag or a SecretBag.
type typedValue struct {
	Type  asn1.ObjectIdentifier
	Value asn1.RawValue `asn1:"explicit,tag:0"`
}

// inside decodes the DER in a value that is an octet string.
func inside[T any](v typedValue) (T, bool) {
	der, _ := decodeDER[[]byte](v.Value.Bytes) // if it is none, no T is in it
	return decodeDER[T](der)
}

type encryptedSafe struct {
	Version int
	Content struct {
		Type   asn1.ObjectIdentifier
		Scheme pkix.AlgorithmIdentifier
	}
}

// A keyBag gives up its key for the right passphrase.
type keyBag func(passphrase []byte) (Key, error)

var errKeystore = errors.New("it is a malformed PKCS #12 keystore")

// survey checks the work that a keystore asks for, and returns the keys that can be seen
// without its passphrase. That is all of them, in what openssl and keytool write.
func (store pfx) survey() (keys []keyBag, _ error) {
	var work budget
	if err := work.spend(max(1, store.MAC.Iterations)); err != nil {
		return nil, err
	}
	if mac := store.MAC.Digest.Scheme; mac.Algorithm.String() == oidPBMAC1 {
		if err := work.spendOn(mac); err != nil {
			return nil, err
		}
	}
	safes, ok := inside[[]typedValue](store.Safes)
	if !ok {
		return nil, damaged(errKeystore)
	}
	for _, safe := range safes {
		if sealed, ok := decodeDER[encryptedSafe](safe.Value.Bytes); ok && safe.Type.String() == oidEncryptedData {
			if err := work.spendOn(sealed.Content.Scheme); err != nil {
				return nil, err
			}
			continue
		}
		bags, ok := inside[[]typedValue](safe)
		if !ok || safe.Type.String() != oidData {
			return nil, damaged(errKeystore)
		}
		for _, bag := range bags {
			key, err := keyIn(bag, &work)
			if err != nil {
				return nil, err
			}
			if key != nil {
				keys = append(keys, key)
			}
		}
	}
	return keys, nil
}

// keyIn returns nil for a bag of another kind, such as a certificate's.
func keyIn(bag typedValue, work *budget) (keyBag, error) {
	var sealed encryptedKey // if it does not decode, the budget refuses it
	switch bag.Type.String() {
	case oidKeyBag:
		return func([]byte) (Key, error) { return parsePlain(bag.Value.Bytes) }, nil
	case oidShroudedBag:
		sealed, _ = decodeDER[encryptedKey](bag.Value.Bytes)
	case oidSecretBag:
		secret, _ := decodeDER[typedValue](bag.Value.Bytes)
		sealed, _ = inside[encryptedKey](secret)
	default:
		return nil, nil
	}
	return sealed.open, work.spendOn(sealed.Scheme)
}

func parsePKCS12(ctx context.Context, store pfx, ask Passphrase) (Key, error) {
	keys, err := store.survey()
	if err != nil {
		return Key{}, err
	}
	if len(keys) > 1 {
		return Key{}, ipc.WithHint(fmt.Errorf("the keystore holds %d keys", len(keys)),
			"copy one out with `keytool -importkeystore -srckeystore FILE -srcalias NAME -destkeystore one.p12`")
	}
	open := func(passphrase []byte) (Key, error) {
		private, _, _, err := pkcs12.DecodeChain(store.Raw, string(passphrase))
		switch {
		case err == nil:
			return Key{Private: private}, nil
		case errors.Is(err, pkcs12.ErrIncorrectPassword):
			return Key{}, ErrWrongPassphrase
		case len(keys) == 1: // go-pkcs12 takes only a key that crypto/x509 does, with its certificate
			return keys[0](passphrase)
		}
		return Key{}, ipc.WithHint(fmt.Errorf("the input is a PKCS #12 keystore, but no key was found in it (%w)", err),
			"a trust store has only certificates; `openssl pkcs12 -in FILE -nocerts -nodes` writes any key that is there")
	}
	key, err := decrypt(ctx, func() ([]byte, error) { return nil, nil }, open) // many have an empty passphrase
	if errors.Is(err, ErrWrongPassphrase) {
		return decrypt(ctx, ask, open)
	}
	return key, err
}
