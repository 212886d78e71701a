package keyformat

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"math/big"
	"strconv"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/crypto/ssh"
	"software.sslmate.com/src/go-pkcs12"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func sesame() ([]byte, error) { return []byte("sesame"), nil }

func sampleKey() *ecdsa.PrivateKey {
	return must(ecdsa.ParseRawPrivateKey(elliptic.P256(), bytes.Repeat([]byte{7}, 32)))
}

func keystore(encoder *pkcs12.Encoder) []byte {
	key, template := sampleKey(), &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate := must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
	return must(encoder.Encode(key, certificate, nil, "sesame"))
}

func algorithm[Params any](dotted string, params Params) pkix.AlgorithmIdentifier {
	var oid asn1.ObjectIdentifier
	for number := range strings.SplitSeq(dotted, ".") {
		oid = append(oid, must(strconv.Atoi(number)))
	}
	return pkix.AlgorithmIdentifier{Algorithm: oid, Parameters: asn1.RawValue{FullBytes: must(asn1.Marshal(params))}}
}

func sealedWith(kdf pkix.AlgorithmIdentifier) []byte {
	scheme := algorithm(oidPBES2, pbes2Params{kdf, algorithm(arcAES+".42", make([]byte, 16))})
	return must(asn1.Marshal(encryptedKey{scheme, make([]byte, 32)}))
}

func TestTooMuchWorkIsRefusedBeforeThePassphraseIsAskedFor(t *testing.T) {
	files := map[string][]byte{
		"PBKDF2":          sealedWith(algorithm(oidPBKDF2, iteratedParams{Iterations: maxIterations + 1})),
		"PBES1":           must(asn1.Marshal(encryptedKey{Scheme: algorithm(oidSHA1And3DES, iteratedParams{Iterations: 1 << 62})})),
		"scrypt's memory": sealedWith(algorithm(oidScrypt, scryptParams{N: 1 << 30, R: 8, P: 1})),
		"scrypt's passes": sealedWith(algorithm(oidScrypt, scryptParams{N: 1 << 14, R: 8, P: 1 << 62})),
	}

	plain := must(ssh.MarshalPrivateKey(sampleKey(), "")).Bytes
	var header openSSHHeader
	if err := ssh.Unmarshal(plain[len(openSSHMagic):], &header); err != nil {
		t.Fatal(err)
	}
	header.Cipher, header.KDF, header.KDFOptions = "aes256-ctr", "bcrypt", []byte("\x00\x00\x00\x01s\x00\x00\x04\x01")
	files["bcrypt"] = append([]byte(openSSHMagic), ssh.Marshal(header)...)

	// Each of a keystore's three counts is raised in turn, to a number of the same length.
	const count, raised = "\x02\x03\x00\x80\x00", "\x02\x03\x7f\xff\xff"
	parts := strings.Split(string(keystore(pkcs12.Modern2023.WithIterations(0x8000))), count)
	if len(parts) != 4 {
		t.Fatalf("the keystore has %d counts", len(parts)-1)
	}
	files["a keystore's safe and key"] = []byte(parts[0] + raised + parts[1] + raised + parts[2] + count + parts[3])
	files["a keystore's key and MAC"] = []byte(parts[0] + count + parts[1] + raised + parts[2] + raised + parts[3])

	for name, file := range files {
		_, err := Parse(t.Context(), file, func() ([]byte, error) { return nil, errors.New("it asked") })
		if !errors.Is(err, errTooMuchWork) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAJWKWhoseHalvesDifferIsRefused(t *testing.T) {
	key := sampleKey()
	key.PublicKey = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)).PublicKey
	if _, err := Parse(t.Context(), must(jose.JSONWebKey{Key: key}.MarshalJSON()), nil); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	key := sampleKey()
	sec1 := must(x509.MarshalECPrivateKey(key))
	f.Add(sec1)
	f.Add(must(x509.MarshalPKCS8PrivateKey(key)))
	f.Add(pem.EncodeToMemory(must(x509.EncryptPEMBlock(rand.Reader, "EC PRIVATE KEY", sec1, []byte("sesame"), x509.PEMCipherAES128)))) //nolint:staticcheck // people have such files
	f.Add(must(ssh.MarshalPrivateKey(key, "")).Bytes)
	f.Add(must(jose.JSONWebKey{Key: key}.MarshalJSON()))
	f.Add(keystore(pkcs12.Modern2023.WithIterations(1)))
	f.Add(keystore(pkcs12.LegacyDES.WithIterations(1)))
	f.Add(sealedWith(algorithm(oidScrypt, scryptParams{N: 2, R: 1, P: 1})))
	f.Add(must(asn1.Marshal(encryptedKey{algorithm(oidSHA1And3DES, iteratedParams{Iterations: 1}), make([]byte, 8)})))
	f.Fuzz(func(t *testing.T, file []byte) {
		_, _ = ParsePublic(file) // it must not panic
		parsed, err := Parse(t.Context(), file, sesame)
		if err != nil || parsed.Private == nil {
			return
		}
		if _, err := x509.MarshalPKCS8PrivateKey(parsed.Private); err != nil {
			t.Errorf("%x gave a key that cannot be written: %v", file, err)
		}
	})
}
