package algorithm

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

var opensslDigests = map[wire.Digest]string{
	wire.DigestMD5: "md5", wire.DigestSHA1: "sha1", wire.DigestSHA224: "sha224",
	wire.DigestSHA256: "sha256", wire.DigestSHA384: "sha384", wire.DigestSHA512: "sha512",
}

var message = []byte("a message that is longer than one piece")

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func file(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, data, 0o600))
	return path
}

// A testKey is a key of ours, with its public half in a file for openssl.
type testKey struct {
	keyblob.Key
	*testing.T
	public string
}

func newTestKey(t *testing.T, kind Algorithm, key keyblob.Key) testKey {
	pair, err := kind.KeyPair(key)
	check(t, err)
	return testKey{key, t, file(t, pair.PublicKey)}
}

func generated(t *testing.T, params ...wire.Param) testKey {
	kind, err := Of(params)
	check(t, err)
	material, err := kind.Generate(params, rand.Reader)
	check(t, err)
	return newTestKey(t, kind, keyblob.Key{Params: params, Material: material})
}

// opensslKey returns a key that openssl made, in PKCS #8.
func opensslKey(t *testing.T, args ...string) []byte {
	return openssl(t, openssl(t, nil, append([]string{"genpkey", "-algorithm"}, args...)...), "pkcs8", "-topk8", "-nocrypt", "-outform", "DER")
}

func (k testKey) run(purpose wire.Purpose, input []byte, params ...wire.Param) []byte {
	k.Helper()
	name, _ := wire.TagAlgorithm.Get(k.Params)
	output, err := stream(begin(k.T, name, k.Material, purpose, append(params, k.Params...)...), input, 7, nil)
	check(k, err)
	return output
}

// pkeyutl fails the test unless openssl succeeds with the public key.
func (k testKey) pkeyutl(input []byte, args ...string) []byte {
	k.Helper()
	return openssl(k.T, nil, append([]string{"pkeyutl", "-pubin", "-keyform", "DER", "-inkey", k.public, "-in", file(k.T, input)}, args...)...)
}

func (k testKey) verify(signature []byte, args ...string) {
	k.Helper()
	k.pkeyutl(message, append([]string{"-verify", "-sigfile", file(k.T, signature)}, args...)...)
}

func TestRSAMatchesOpenSSL(t *testing.T) {
	imported, err := importRSA(wire.Params{wire.TagAlgorithm.Of(wire.AlgorithmRSA)}, wire.FormatPKCS8, opensslKey(t, "RSA", "-pkeyopt", "rsa_keygen_bits:1536"))
	check(t, err)
	for _, k := range []testKey{
		newTestKey(t, algorithms[wire.AlgorithmRSA], imported),
		generated(t, wire.TagAlgorithm.Of(wire.AlgorithmRSA), wire.TagKeySize.Of(2048), wire.TagRSAPublicExponent.Of(3)),
	} {
		sign := func(padding wire.Padding, digest wire.Digest) []byte {
			return k.run(wire.PurposeSign, message, wire.TagPadding.Of(padding), wire.TagDigest.Of(digest))
		}
		decrypts := func(want []byte, options []string, params ...wire.Param) {
			if got := k.run(wire.PurposeDecrypt, k.pkeyutl(want, append([]string{"-encrypt"}, options...)...), params...); !bytes.Equal(got, want) {
				t.Errorf("%v: got %x", params, got)
			}
		}
		for digest, name := range opensslDigests {
			k.verify(sign(wire.PaddingPKCS1Sign, digest), "-rawin", "-digest", name)
			k.verify(sign(wire.PaddingPSS, digest), "-rawin", "-digest", name, "-pkeyopt", "rsa_padding_mode:pss", "-pkeyopt", "rsa_pss_saltlen:digest")
			oaep := func(digest, mask string) []string {
				return []string{"-pkeyopt", "rsa_padding_mode:oaep", "-pkeyopt", "rsa_oaep_md:" + digest, "-pkeyopt", "rsa_mgf1_md:" + mask}
			}
			decrypts(message, oaep(name, "sha1"), wire.TagPadding.Of(wire.PaddingOAEP), wire.TagDigest.Of(digest))
			decrypts(message, oaep("sha256", name), wire.TagPadding.Of(wire.PaddingOAEP), wire.TagDigest.Of(wire.DigestSHA256), wire.TagRSAOAEPMGFDigest.Of(digest))
		}
		if got := k.pkeyutl(sign(wire.PaddingPKCS1Sign, wire.DigestNone), "-verifyrecover"); !bytes.Equal(got, message) {
			t.Errorf("PKCS #1 without a digest: got %x", got)
		}
		raw := k.pkeyutl(sign(wire.PaddingNone, wire.DigestNone), "-verifyrecover", "-pkeyopt", "rsa_padding_mode:none")
		if !bytes.Equal(bytes.TrimLeft(raw, "\x00"), message) {
			t.Errorf("raw: got %x", raw)
		}
		decrypts(raw, []string{"-pkeyopt", "rsa_padding_mode:none"}, wire.TagPadding.Of(wire.PaddingNone))
		decrypts(message, nil, wire.TagPadding.Of(wire.PaddingPKCS1Encrypt))
	}
}

func TestECMatchesOpenSSL(t *testing.T) {
	for curve, name := range map[wire.Curve]string{wire.CurveP224: "P-224", wire.CurveP256: "P-256", wire.CurveP384: "P-384", wire.CurveP521: "P-521"} {
		k := generated(t, wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(curve))
		for digest, name := range opensslDigests {
			if digest != wire.DigestMD5 { // openssl has no ECDSA with MD5
				k.verify(k.run(wire.PurposeSign, message, wire.TagDigest.Of(digest)), "-rawin", "-digest", name)
			}
		}
		k.verify(k.run(wire.PurposeSign, message, wire.TagDigest.Of(wire.DigestNone)))
		k.agreesWith(opensslKey(t, "EC", "-pkeyopt", "ec_paramgen_curve:"+name))
	}
	params := wire.Params{wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.Curve25519)}
	k := generated(t, append(params, wire.TagPurpose.Of(wire.PurposeSign))...)
	k.verify(k.run(wire.PurposeSign, message, wire.TagDigest.Of(wire.DigestNone)), "-rawin")
	generated(t, append(params, wire.TagPurpose.Of(wire.PurposeAgreeKey))...).agreesWith(opensslKey(t, "X25519"))
}

func (k testKey) agreesWith(peer []byte) {
	want := openssl(k.T, nil, "pkeyutl", "-derive", "-keyform", "DER", "-inkey", file(k.T, peer), "-peerform", "DER", "-peerkey", k.public)
	if got := k.run(wire.PurposeAgreeKey, openssl(k.T, peer, "pkey", "-inform", "DER", "-pubout", "-outform", "DER")); !bytes.Equal(got, want) {
		k.Errorf("%v: got %x, want %x", k.Params, got, want)
	}
}

func TestAgreementRefusesAPointOffTheCurve(t *testing.T) {
	for curve := range nistCurves {
		k := generated(t, wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(curve))
		pair, err := ecKeyPair(k.Key)
		check(t, err)
		pair.PublicKey[len(pair.PublicKey)-1] ^= 1
		op := begin(t, wire.AlgorithmEC, k.Material, wire.PurposeAgreeKey, k.Params...)
		if _, err := stream(op, pair.PublicKey, 7, nil); !errors.Is(err, wire.ErrInvalidArgument) {
			t.Errorf("%v: got %v", curve, err)
		}
	}
}

func TestImportRefusesKeysThatWeCannotUse(t *testing.T) {
	for _, c := range []struct {
		name wire.Algorithm
		data []byte
		want wire.Error
	}{
		{wire.AlgorithmRSA, opensslKey(t, "RSA", "-pkeyopt", "rsa_keygen_bits:512"), wire.ErrUnsupportedKeySize},
		{wire.AlgorithmRSA, opensslKey(t, "RSA", "-pkeyopt", "rsa_keygen_bits:1024", "-pkeyopt", "rsa_keygen_primes:3"), wire.ErrInvalidArgument},
		{wire.AlgorithmRSA, opensslKey(t, "RSA", "-pkeyopt", "rsa_keygen_bits:1024", "-pkeyopt", "rsa_keygen_pubexp:4294967311"), wire.ErrInvalidArgument},
		{wire.AlgorithmRSA, make([]byte, 1<<20), wire.ErrInvalidInputLength},
		{wire.AlgorithmEC, opensslKey(t, "EC", "-pkeyopt", "ec_paramgen_curve:secp256k1"), wire.ErrInvalidArgument},
		{wire.AlgorithmEC, opensslKey(t, "X25519"), wire.ErrIncompatiblePurpose},
	} {
		if _, err := algorithms[c.name].Import(nil, wire.FormatPKCS8, c.data); !errors.Is(err, c.want) {
			t.Errorf("%.40x: got %v, want %v", c.data, err, c.want)
		}
	}
}

func FuzzImport(f *testing.F) {
	for _, params := range []wire.Params{
		{wire.TagAlgorithm.Of(wire.AlgorithmRSA), wire.TagKeySize.Of(1024), wire.TagRSAPublicExponent.Of(3)},
		{wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP224)},
		{wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.Curve25519), wire.TagPurpose.Of(wire.PurposeSign)},
	} {
		kind, _ := Of(params)
		material, err := kind.Generate(params, rand.Reader)
		check(f, err)
		pair, err := kind.KeyPair(keyblob.Key{Params: params, Material: material})
		check(f, err)
		der, err := x509.MarshalPKCS8PrivateKey(pair.Signer)
		check(f, err)
		f.Add(der)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, kind := range []Algorithm{algorithms[wire.AlgorithmRSA], algorithms[wire.AlgorithmEC]} {
			key, err := kind.Import(nil, wire.FormatPKCS8, data)
			if err == nil {
				_, err = kind.KeyPair(key)
			}
			if err != nil && !errors.As(err, new(wire.Error)) {
				t.Errorf("%x has no error code: %v", data, err)
			}
		}
	})
}
