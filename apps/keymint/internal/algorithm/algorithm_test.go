package algorithm

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/testenv"
)

func unhex(s string) []byte {
	b, _ := hex.DecodeString(s)
	return b
}

// begin starts an operation with a key that allows exactly what is asked.
func begin(t *testing.T, name wire.Algorithm, material []byte, purpose wire.Purpose, params ...wire.Param) Operation {
	t.Helper()
	granted := slices.Concat(params, wire.Params{wire.TagAlgorithm.Of(name), wire.TagPurpose.Of(purpose), wire.TagCallerNonce.Set()})
	op, _, err := Begin(Request{Key: keyblob.Key{Params: granted, Material: material}, Purpose: purpose, Params: params, Random: rand.Reader})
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

func TestCiphersMatchOpenSSL(t *testing.T) {
	const keys = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"
	const iv = "fffffffffffffffffffffffffffffffe" // so that CTR's counter wraps
	for _, c := range []struct {
		name               string
		algorithm          wire.Algorithm
		keySize, blockSize int
	}{
		{"-aes-128", wire.AlgorithmAES, 16, 16}, {"-aes-192", wire.AlgorithmAES, 24, 16},
		{"-aes-256", wire.AlgorithmAES, 32, 16}, {"-des-ede3", wire.AlgorithmTripleDES, 24, 8},
	} {
		for _, m := range []struct {
			mode    wire.BlockMode
			padding wire.Padding
			size    int
		}{
			{wire.BlockModeECB, wire.PaddingNone, 48}, {wire.BlockModeECB, wire.PaddingPKCS7, 0}, {wire.BlockModeCTR, wire.PaddingNone, 57},
			{wire.BlockModeCBC, wire.PaddingNone, 48}, {wire.BlockModeCBC, wire.PaddingPKCS7, 32}, {wire.BlockModeCBC, wire.PaddingPKCS7, 41},
		} {
			if m.mode == wire.BlockModeCTR && c.algorithm == wire.AlgorithmTripleDES {
				continue
			}
			key, plain := keys[:2*c.keySize], bytes.Repeat([]byte{'p'}, m.size)
			args := []string{"enc", c.name + "-" + strings.ToLower(m.mode.String()), "-K", key}
			params := wire.Params{wire.TagBlockMode.Of(m.mode), wire.TagPadding.Of(m.padding)}
			if m.mode != wire.BlockModeECB {
				args, params = append(args, "-iv", iv[:2*c.blockSize]), append(params, wire.TagNonce.Of(unhex(iv[:2*c.blockSize])))
			}
			if m.padding == wire.PaddingNone {
				args = append(args, "-nopad")
			}
			sealed := openssl(t, plain, args...)
			for _, piece := range []int{1, 16, 100} {
				if got, err := stream(begin(t, c.algorithm, unhex(key), wire.PurposeEncrypt, params...), plain, piece, nil); err != nil || !bytes.Equal(got, sealed) {
					t.Errorf("%v, encrypting by %d: %x, %v", args, piece, got, err)
				}
				if got, err := stream(begin(t, c.algorithm, unhex(key), wire.PurposeDecrypt, params...), sealed, piece, nil); err != nil || !bytes.Equal(got, plain) {
					t.Errorf("%v, decrypting by %d: %x, %v", args, piece, got, err)
				}
			}
		}
	}
}

// openssl enc refuses GCM. But GCM's text is CTR's from the second block, and
// its tag over associated data alone is a GMAC.
func TestGCMMatchesOpenSSL(t *testing.T) {
	const key, nonce = "000102030405060708090a0b0c0d0e0f", "101112131415161718191a1b"
	input := bytes.Repeat([]byte("text "), 9)
	gcm := func() Operation {
		return begin(t, wire.AlgorithmAES, unhex(key), wire.PurposeEncrypt, wire.TagBlockMode.Of(wire.BlockModeGCM),
			wire.TagPadding.Of(wire.PaddingNone), wire.TagNonce.Of(unhex(nonce)), wire.TagMACLength.Of(128))
	}
	want := openssl(t, input, "enc", "-aes-128-ctr", "-K", key, "-iv", nonce+"00000002")
	if got, err := stream(gcm(), input, 7, nil); err != nil || !bytes.HasPrefix(got, want) {
		t.Errorf("got %x, %v; want the text %x", got, err, want)
	}
	want = openssl(t, input, "mac", "-binary", "-cipher", "AES-128-GCM", "-macopt", "hexkey:"+key, "-macopt", "hexiv:"+nonce, "GMAC")
	op := gcm()
	err := op.(AEAD).UpdateAAD(input)
	if got, finishErr := op.Finish(nil); err != nil || finishErr != nil || !bytes.Equal(got, want) {
		t.Errorf("got %x, %v, %v; want the tag %x", got, err, finishErr, want)
	}
}

func TestGCMStreamsAllButTheTag(t *testing.T) {
	key, nonce, plain := make([]byte, 16), []byte("twelve bytes"), bytes.Repeat([]byte("text "), 1000)
	block, _ := aes.NewCipher(key)
	aead, _ := cipher.NewGCMWithTagSize(block, 13)
	sealed := aead.Seal(nil, nonce, plain, nil)
	for _, c := range []struct {
		purpose     wire.Purpose
		input, want []byte
		held        int
	}{{wire.PurposeEncrypt, plain, sealed, 0}, {wire.PurposeDecrypt, sealed, plain, 13}} {
		for _, piece := range []int{1, 13, 16, 999} {
			op := begin(t, wire.AlgorithmAES, key, c.purpose, wire.TagBlockMode.Of(wire.BlockModeGCM),
				wire.TagPadding.Of(wire.PaddingNone), wire.TagNonce.Of(nonce), wire.TagMACLength.Of(104))
			var got []byte
			fed, last := 0, len(c.input)-5
			for part := range slices.Chunk(c.input[:last], piece) {
				more, err := op.Update(part)
				if got, fed = append(got, more...), fed+len(part); err != nil || len(got) != max(0, fed-c.held) {
					t.Fatalf("%v by %d: %d bytes out for %d in, %v", c.purpose, piece, len(got), fed, err)
				}
			}
			more, err := UpdateLast(op, c.input[last:])
			rest, finishErr := op.Finish(nil)
			if err != nil || finishErr != nil || !bytes.Equal(slices.Concat(got, more, rest), c.want) {
				t.Errorf("%v by %d: wrong output, %v, %v", c.purpose, piece, err, finishErr)
			}
		}
	}
}

func TestBadPaddingIsRefused(t *testing.T) {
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
		if got, err := stream(c.op, c.input, 3, nil); !errors.Is(err, c.err) || err == nil && !bytes.Equal(got, c.want) {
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
