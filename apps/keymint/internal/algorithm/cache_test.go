package algorithm

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"testing"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

func TestParsedKeysAreTheirOwnAndFew(t *testing.T) {
	var cache ParsedKeys
	parse := func(material []byte) *rsa.PrivateKey {
		wiped := bytes.Clone(material) // as begin wipes it
		defer clear(wiped)
		private, err := parsed(Request{Key: keyblob.Key{Material: wiped}, Parsed: &cache}, parseRSA)
		check(t, err)
		if !bytes.Equal(x509.MarshalPKCS1PrivateKey(private), material) {
			t.Fatal("another key came back")
		}
		return private
	}
	materials := make([][]byte, maxParsedKeys+1)
	for i := range materials {
		private, err := rsa.GenerateKey(rand.Reader, minRSABits)
		check(t, err)
		materials[i] = x509.MarshalPKCS1PrivateKey(private)
	}
	first := parse(materials[0])
	for _, material := range materials[1:maxParsedKeys] {
		parse(material)
	}
	if parse(materials[0]) != first {
		t.Error("a key was parsed twice")
	}
	last := parse(materials[maxParsedKeys])
	if parse(materials[0]) == first {
		t.Errorf("more than %d keys are kept", maxParsedKeys)
	}
	cache.Forget()
	if parse(materials[maxParsedKeys]) == last {
		t.Error("a key was not forgotten")
	}
}

func TestOneSeedMakesAKeyOfEachVariant(t *testing.T) {
	var cache ParsedKeys
	for variant, size := range map[wire.MLDSAVariant]int{wire.MLDSA65: 1952, wire.MLDSA87: 2592} {
		key := keyblob.Key{Params: wire.Params{wire.TagMLDSAVariant.Of(variant)}, Material: make([]byte, 32)}
		private, err := parsed(Request{Key: key, Parsed: &cache}, expandMLDSA)
		check(t, err)
		if got := len(private.PublicKey().Bytes()); got != size {
			t.Errorf("%v has a public key of %d bytes", variant, got)
		}
	}
}
