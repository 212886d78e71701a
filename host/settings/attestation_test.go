package settings

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func newRoot(t *testing.T, template x509.Certificate) (der, pkcs8 []byte) {
	public, private, keyErr := ed25519.GenerateKey(nil)
	der, certificateErr := x509.CreateCertificate(rand.Reader, &template, &template, public, private)
	pkcs8, err := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(keyErr, certificateErr, err); err != nil {
		t.Fatal(err)
	}
	return der, pkcs8
}

func inPEM(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

func loadRoot(t *testing.T, root, key []byte) (Settings, error) {
	dir := t.TempDir()
	for name, content := range map[string][]byte{"root": root, "key": key, "toml": []byte("[attestation]\nroot = 'root'\nroot_key = 'key'")} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Load(filepath.Join(dir, "toml"))
}

func TestYourOwnRootHoweverItIsSaved(t *testing.T) {
	der, pkcs8 := newRoot(t, x509.Certificate{IsCA: true, BasicConstraintsValid: true})
	both := append(inPEM("PRIVATE KEY", pkcs8), inPEM("CERTIFICATE", der)...)
	windows := inUTF16("\uFEFF"+strings.ReplaceAll(string(both), "\n", "\r\n"), binary.LittleEndian)
	for name, files := range map[string][2][]byte{"DER": {der, pkcs8}, "one PEM file": {both, both}, "UTF-16": {windows, windows}} {
		got, err := loadRoot(t, files[0], files[1])
		if err != nil || !bytes.Equal(got.Attestation.Root, der) || !bytes.Equal(got.Attestation.RootKey, pkcs8) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestARootThatCouldNotServeIsRefused(t *testing.T) {
	der, pkcs8 := newRoot(t, x509.Certificate{IsCA: true, BasicConstraintsValid: true})
	leaf, leafKey := newRoot(t, x509.Certificate{})
	short, shortKey := newRoot(t, x509.Certificate{IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true})
	for want, files := range map[string][2][]byte{
		"line 3: attestation.root_key: ": {der, leafKey},
		"not the key of the root":        {der, leafKey},
		"certificate of a CA":            {leaf, leafKey},
		"path length of 0":               {short, shortKey},
		"is not a certificate":           {pkcs8, pkcs8},
		"has 2 CERTIFICATE blocks":       {bytes.Repeat(inPEM("CERTIFICATE", der), 2), pkcs8},
		"is encrypted":                   {der, inPEM("ENCRYPTED PRIVATE KEY", pkcs8)},
	} {
		if _, err := loadRoot(t, files[0], files[1]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestKeyMintsSettings(t *testing.T) {
	for text, want := range map[string]string{
		"[boot]\nos_patch_level = 0\nvendor_patch_level = 0\nboot_patch_level = 0": "",
		"[boot]\nvendor_patch_level = 201809\nboot_patch_level = 20180900":         "",
		"[boot]\nboot_patch_level = 201813":                                        "must be a date",
		"[boot]\nboot_patch_level = 20180230":                                      "must be a date",
		"[boot]\nmodule_hash = 'abcd'":                                             "64 hexadecimal digits",
		"[strongbox]\nslots = 1":                                                   "this section has none",
		"strongbox = true":                                                         "must be a table",
		"[attestation]\nchain = 'google'":                                          "simple, factory, remote",
		"[attestation]\nversion = 600":                                             "must be one of 1, 2",
		"[attestation]\nroot = 'root.pem'":                                         "go together",
	} {
		_, err := read([]byte(text))
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
