package algorithm

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"testing"
)

func TestParsedKeysAreTheirOwnAndFew(t *testing.T) {
	var parsed ParsedKeys
	parse := func(material []byte) *rsa.PrivateKey {
		wiped := bytes.Clone(material) // as begin wipes it
		defer clear(wiped)
		private, err := parsed.parseRSA(wiped)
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
	parsed.Forget()
	if parse(materials[maxParsedKeys]) == last {
		t.Error("a key was not forgotten")
	}
}
