package algorithm

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/scripts/testenv"
)

func unhex(s string) []byte {
	b, _ := hex.DecodeString(s)
	return b
}

// begin starts an operation with a key that allows exactly what is asked.
func begin(t *testing.T, name wire.Algorithm, material []byte, purpose wire.Purpose, params ...wire.Param) Operation {
	t.Helper()
	granted := slices.Concat(params, wire.Params{wire.TagAlgorithm.Of(name), wire.TagPurpose.Of(purpose), wire.TagCallerNonce.Set()})
	op, _, err := Begin(Request{keyblob.Key{Params: granted, Material: material}, purpose, params, rand.Reader})
	if err != nil {
		t.Fatal(err)
	}
	return op
}

func stream(op Operation, input []byte, piece int, signature []byte) (output []byte, _ error) {
	for part := range slices.Chunk(input, piece) {
		more, err := op.Update(part)
		if err != nil {
			return nil, err
		}
		output = append(output, more...)
	}
	rest, err := op.Finish(signature)
	return append(output, rest...), err
}

func openssl(t *testing.T, input []byte, args ...string) []byte {
	t.Helper()
	cmd := exec.Command(testenv.Need(t, "openssl"), args...)
	cmd.Stdin = bytes.NewReader(input)
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("openssl %v: %v", args, err)
	}
	return out
}

func TestHMACMatchesOpenSSL(t *testing.T) {
	const key = "0123456789abcdef"
	message := []byte("what do ya want for nothing?")
	for digest, flag := range map[wire.Digest]string{
		wire.DigestMD5: "-md5", wire.DigestSHA1: "-sha1", wire.DigestSHA224: "-sha224",
		wire.DigestSHA256: "-sha256", wire.DigestSHA384: "-sha384", wire.DigestSHA512: "-sha512",
	} {
		want := openssl(t, message, "dgst", flag, "-hmac", key, "-binary")
		params := wire.Params{wire.TagDigest.Of(digest), wire.TagMinMACLength.Of(96), wire.TagMACLength.Of(128)}
		got, err := stream(begin(t, wire.AlgorithmHMAC, []byte(key), wire.PurposeSign, params...), message, 5, nil)
		if err != nil || !bytes.Equal(got, want[:16]) {
			t.Errorf("%v: got %x, %v; want %x", digest, got, err, want[:16])
		}
		for _, c := range []struct {
			mac  []byte
			want error
		}{
			{want, nil}, {want[:12], nil}, {want[1:], wire.ErrVerificationFailed}, {nil, wire.ErrInvalidMACLength},
			{want[:11], wire.ErrInvalidMACLength}, {slices.Concat(want, []byte{0}), wire.ErrInvalidMACLength},
		} {
			if _, err := stream(begin(t, wire.AlgorithmHMAC, []byte(key), wire.PurposeVerify, params...), message, 5, c.mac); !errors.Is(err, c.want) {
				t.Errorf("%v, %x: got %v, want %v", digest, c.mac, err, c.want)
			}
		}
	}
}

func TestBlockModesMatchOpenSSL(t *testing.T) {
	const key, iv = "000102030405060708090a0b0c0d0e0f", "101112131415161718191a1b1c1d1e1f"
	for _, c := range []struct {
		mode    wire.BlockMode
		padding wire.Padding
		size    int
		args    []string
	}{
		{wire.BlockModeECB, wire.PaddingNone, 48, []string{"-aes-128-ecb", "-nopad"}},
		{wire.BlockModeECB, wire.PaddingPKCS7, 0, []string{"-aes-128-ecb"}},
		{wire.BlockModeCBC, wire.PaddingPKCS7, 32, []string{"-aes-128-cbc", "-iv", iv}},
		{wire.BlockModeCBC, wire.PaddingPKCS7, 41, []string{"-aes-128-cbc", "-iv", iv}},
	} {
		plain := bytes.Repeat([]byte{'p'}, c.size)
		sealed := openssl(t, plain, append([]string{"enc", "-K", key}, c.args...)...)
		params := wire.Params{wire.TagBlockMode.Of(c.mode), wire.TagPadding.Of(c.padding), wire.TagNonce.Of(unhex(iv))}
		for _, piece := range []int{1, 16, 100} {
			if got, err := stream(begin(t, wire.AlgorithmAES, unhex(key), wire.PurposeEncrypt, params...), plain, piece, nil); err != nil || !bytes.Equal(got, sealed) {
				t.Errorf("%v, encrypting by %d: %x, %v", c, piece, got, err)
			}
			if got, err := stream(begin(t, wire.AlgorithmAES, unhex(key), wire.PurposeDecrypt, params...), sealed, piece, nil); err != nil || !bytes.Equal(got, plain) {
				t.Errorf("%v, decrypting by %d: %x, %v", c, piece, got, err)
			}
		}
		if _, err := stream(begin(t, wire.AlgorithmAES, unhex(key), wire.PurposeDecrypt, params...), sealed[1:], 7, nil); !errors.Is(err, wire.ErrInvalidInputLength) {
			t.Errorf("%v, a partial block: %v", c, err)
		}
	}
	for _, last := range []string{"01020300", "01020305", "01020302", "03040404"} {
		if _, err := unpad(unhex(last)); !errors.Is(err, wire.ErrInvalidArgument) {
			t.Errorf("padding %s: %v", last, err)
		}
	}
}

// The answer is test case 2 of McGrew and Viega's specification of GCM.
func TestGCM(t *testing.T) {
	plain, sealed := make([]byte, 16), unhex("0388dace60b6a392f328c2b971b2fe78ab6e47d42cec13bdf53a67b21257bddf")
	gcm := func(purpose wire.Purpose, bits uint32) Operation {
		return begin(t, wire.AlgorithmAES, make([]byte, 16), purpose, wire.TagBlockMode.Of(wire.BlockModeGCM),
			wire.TagPadding.Of(wire.PaddingNone), wire.TagNonce.Of(make([]byte, 12)), wire.TagMACLength.Of(bits))
	}
	for _, c := range []struct {
		name        string
		op          Operation
		input, want []byte
		err         error
	}{
		{"encrypt", gcm(wire.PurposeEncrypt, 128), plain, sealed, nil},
		{"short tag", gcm(wire.PurposeEncrypt, 96), plain, sealed[:28], nil},
		{"decrypt", gcm(wire.PurposeDecrypt, 128), sealed, plain, nil},
		{"altered", gcm(wire.PurposeDecrypt, 128), sealed[1:], nil, wire.ErrVerificationFailed},
		{"no room for a tag", gcm(wire.PurposeDecrypt, 128), sealed[:15], nil, wire.ErrInvalidInputLength},
	} {
		if got, err := stream(c.op, c.input, 3, nil); !errors.Is(err, c.err) || !bytes.Equal(got, c.want) {
			t.Errorf("%s: got %x, %v", c.name, got, err)
		}
	}
	op := gcm(wire.PurposeEncrypt, 128)
	if _, err := op.Update(make([]byte, maxBuffered)); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	if err := op.(AEAD).UpdateAAD([]byte{1}); !errors.Is(err, wire.ErrInvalidTag) {
		t.Errorf("associated data after the text: %v", err)
	}
	if _, err := op.Update([]byte{1}); !errors.Is(err, wire.ErrInvalidInputLength) {
		t.Errorf("beyond the limit: %v", err)
	}
}

func TestOpenSSLAcceptsSignaturesAndCertificate(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	file := func(data []byte) string {
		path := filepath.Join(t.TempDir(), "file")
		check(os.WriteFile(path, data, 0o600))
		return path
	}
	params := wire.Params{
		wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign),
		wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry),
	}
	material, err := generateEC(params, rand.Reader)
	check(err)
	pair, err := ecKeyPair(keyblob.Key{Params: params, Material: material})
	check(err)
	der, err := pair.Issuer.Issue(pair.PublicKey, params)
	check(err)
	leaf := file(openssl(t, der, "x509", "-inform", "DER"))
	openssl(t, nil, "verify", "-check_ss_sig", "-partial_chain", "-CAfile", leaf, leaf)

	message := bytes.Repeat([]byte("message "), 6)
	for digest, signed := range map[wire.Digest][]byte{
		wire.DigestNone:   message[:32],
		wire.DigestSHA256: openssl(t, message, "dgst", "-sha256", "-binary"),
		wire.DigestSHA512: openssl(t, message, "dgst", "-sha512", "-binary"),
	} {
		signature, err := stream(begin(t, wire.AlgorithmEC, material, wire.PurposeSign, params[0], wire.TagDigest.Of(digest)), message, 7, nil)
		check(err)
		openssl(t, signed, "pkeyutl", "-verify", "-certin", "-inkey", leaf, "-sigfile", file(signature))
	}
}
