package main

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"testing"
)

func seedKey() (der, text []byte) {
	der, _ = x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	return der, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
}

func TestAKeyFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	der, text := seedKey()
	crlf := bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))
	little, big := []byte{0xff, 0xfe}, []byte{0xfe, 0xff}
	for _, b := range crlf {
		little, big = append(little, b, 0), append(big, 0, b)
	}
	for name, file := range map[string][]byte{
		"DER": der, "LF": text, "CRLF": crlf, "BOM": append([]byte("\uFEFF"), text...), "UTF-16LE": little, "UTF-16BE": big,
	} {
		if key, err := decodeKeyFile(file, ""); err != nil || !bytes.Equal(key.data, der) {
			t.Errorf("%s: got %x, %v", name, key.data, err)
		}
	}
}

func FuzzDecodeKeyFile(f *testing.F) {
	der, text := seedKey()
	f.Add(der)
	f.Add(text)
	f.Fuzz(func(t *testing.T, file []byte) {
		if key, err := decodeKeyFile(file, ""); err == nil && (len(key.params) == 0 || len(key.data) == 0) {
			t.Errorf("%x gave an incomplete key", file)
		}
	})
}
