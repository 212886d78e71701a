package keys

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"slices"
	"strings"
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
		if key, err := DecodeFile(t.Context(), file, ImportOptions{}); err != nil || !bytes.Equal(key.Data, der) {
			t.Errorf("%s: got %x, %v", name, key.Data, err)
		}
	}
}

func FuzzDecodeKeyFile(f *testing.F) {
	der, text := seedKey()
	f.Add(der)
	f.Add(text)
	f.Fuzz(func(t *testing.T, file []byte) {
		if key, err := DecodeFile(t.Context(), file, ImportOptions{}); err == nil && (len(key.Params) == 0 || len(key.Data) == 0) {
			t.Errorf("%x gave an incomplete key", file)
		}
	})
}

func TestAFileWithoutOneUsableKeyIsExplained(t *testing.T) {
	_, text := seedKey()
	for want, file := range map[string][]byte{
		"not a private key":    []byte("hello"),
		"holds 2 private keys": slices.Concat(text, text),
		"but no private key":   pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE"}),
		"is encrypted":         pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY"}),
	} {
		if _, err := DecodeFile(t.Context(), file, ImportOptions{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestALargeInputIsRefused(t *testing.T) {
	if _, err := ReadFile(t.Context(), "-", bytes.NewReader(make([]byte, maxKeyFile+1))); err == nil {
		t.Error("it was read")
	}
}
