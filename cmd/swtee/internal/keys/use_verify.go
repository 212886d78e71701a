package keys

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"io"
	"math/big"
	"regexp"
	"strings"

	"filippo.io/mldsa"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

const (
	maxSignatureFile = 32 << 10
	// The library verifies ML-DSA only over a whole message.
	maxMLDSAVerified = 1 << 30
	// maxRetried is the largest input with which a mismatch is explained.
	maxRetried = 1 << 20
)

// ErrBadSignature is the verdict of [Use.Verify] on a signature or an HMAC that is wrong.
var ErrBadSignature = &ipc.Error{
	Kind: "keyuse.bad_signature", Cause: "the signature does not match",
	Remedy: "the data or the signature has changed, or it was made with another key, --digest or --padding",
}

// Verify checks a signature or an HMAC of what it reads. Only an HMAC needs KeyMint,
// which leaves public-key work to its callers.
func (u *Use) Verify(ctx context.Context, r io.Reader, signature []byte) error {
	if u.is(wire.AlgorithmHMAC) {
		return u.verifyHMAC(ctx, r, signature)
	}
	if err := u.needPurpose(wire.PurposeVerify, wire.PurposeSign); err != nil {
		return err
	}
	s, err := u.signingScheme(false)
	if err != nil {
		return err
	}
	if s.padding == wire.PaddingPSS && s.digest == wire.DigestNone {
		return usage.Errorf("PSS needs a --digest other than none")
	}
	public, err := u.Key.PublicKey()
	if err != nil {
		return err
	}
	start, err := io.ReadAll(io.LimitReader(r, maxRetried+1))
	if err != nil {
		return err
	}
	good, err := u.matches(public, s, io.MultiReader(bytes.NewReader(start), r), signature)
	switch {
	case good || err != nil:
		return err
	case len(start) > maxRetried:
		return ErrBadSignature
	}
	return u.explainMismatch(public, s, start, signature)
}

func (u *Use) matches(public crypto.PublicKey, s scheme, r io.Reader, signature []byte) (bool, error) {
	signed, err := u.signedBytes(s, r)
	if err != nil {
		return false, err
	}
	switch public := public.(type) {
	case ed25519.PublicKey:
		return ed25519.Verify(public, signed, signature), nil
	case *mldsa.PublicKey:
		return mldsa.Verify(public, signed, signature, nil) == nil, nil
	case *ecdsa.PublicKey:
		// JWTs, COSE and WebCrypto put the two numbers side by side.
		if half := u.keyBytes(); len(signature) == 2*half && ecdsa.Verify(public, signed, new(big.Int).SetBytes(signature[:half]), new(big.Int).SetBytes(signature[half:])) {
			return true, nil
		}
		return ecdsa.VerifyASN1(public, signed, signature), nil
	case *rsa.PublicKey:
		return verifyRSA(public, s, signed, signature), nil
	}
	return false, nil
}

// jwtParts returns nil unless the text is a JWT, perhaps without its signature.
func jwtParts(text []byte) (signed, signature []byte) {
	match := regexp.MustCompile(`^\s*(eyJ[\w-]+\.[\w-]*)(?:\.([\w-]+))?\s*$`).FindSubmatch(text)
	if match == nil {
		return nil, nil
	}
	return match[1], match[2]
}

// explainMismatch names the flags or the input with which the signature would match.
func (u *Use) explainMismatch(public crypto.PublicKey, tried scheme, input, signature []byte) error {
	inputs := map[string][]byte{"": input, "without the input's line ending, which `printf %s` leaves out": bytes.TrimRight(input, "\r\n")}
	if signed, _ := jwtParts(input); signed != nil && !bytes.Equal(signed, input) {
		inputs = map[string][]byte{"": input, "over the JWT's first two parts, as `cut -d. -f1,2 | tr -d '\\n'` gives them": signed}
	} else if !bytes.HasSuffix(input, []byte("\n")) {
		inputs = map[string][]byte{"": input}
	}
	for flags, s := range u.otherSchemes(tried) {
		for how, data := range inputs {
			if good, _ := u.matches(public, s, bytes.NewReader(data), signature); good { // an error is no match
				return ipc.WithHint(ErrBadSignature, strings.TrimSpace("it matches "+flags+how))
			}
		}
	}
	return ErrBadSignature
}

// otherSchemes are those of JWTs, by the flags that choose them.
func (u *Use) otherSchemes(tried scheme) map[string]scheme {
	schemes := map[string]scheme{}
	paddings := map[string]wire.Padding{"": 0}
	if u.is(wire.AlgorithmRSA) {
		paddings = map[string]wire.Padding{"--padding pkcs1 ": wire.PaddingPKCS1Sign, "--padding pss ": wire.PaddingPSS}
	}
	for name, digest := range only(Digests(), "sha1", "sha256", "sha384", "sha512") {
		for flag, padding := range paddings {
			if !u.hashesByItself() && (digest != tried.digest || padding != tried.padding) {
				schemes["with --digest "+name+" "+flag] = scheme{digest: digest, padding: padding}
			}
		}
	}
	schemes[""] = tried
	return schemes
}

// signedBytes returns the input's digest, or as much of the input as is signed without one.
func (u *Use) signedBytes(s scheme, r io.Reader) ([]byte, error) {
	if most := u.signingLimit(s); most.size > 0 {
		return most.readAll(r)
	}
	if u.is(wire.AlgorithmMLDSA) {
		return limit{maxMLDSAVerified, "an ML-DSA signature is checked over", "`openssl pkeyutl -verify -rawin` has no limit"}.readAll(r)
	}
	if s.digest == wire.DigestNone {
		return io.ReadAll(io.LimitReader(r, int64(u.keyBytes())))
	}
	hash := hashOf(s.digest).New()
	_, err := io.Copy(hash, r)
	return hash.Sum(nil), err
}

func verifyRSA(public *rsa.PublicKey, s scheme, signed, signature []byte) bool {
	switch s.padding {
	case wire.PaddingPSS:
		return rsa.VerifyPSS(public, hashOf(s.digest), signed, signature, nil) == nil
	case wire.PaddingNone:
		block, err := rawRSA(public, signature)
		return err == nil && bytes.Equal(bytes.TrimLeft(block, "\x00"), bytes.TrimLeft(signed, "\x00"))
	default:
		return rsa.VerifyPKCS1v15(public, hashOf(s.digest), signed, signature) == nil
	}
}

func (u *Use) verifyHMAC(ctx context.Context, r io.Reader, mac []byte) error {
	if err := u.needPurpose(wire.PurposeVerify); err != nil {
		return err
	}
	s, err := u.signingScheme(true)
	if err != nil {
		return err
	}
	least, _ := wire.TagMinMACLength.Get(u.Key.Params())
	if most := hashOf(s.digest).Size(); len(mac) < int(least/8) || len(mac) > most {
		return ErrBadSignature.With("it has %d bytes, and this key's HMAC has %d to %d", len(mac), least/8, most)
	}
	op, err := u.begin(ctx, wire.PurposeVerify, func() (wire.Params, error) { return s.params, nil })
	if err != nil {
		return err
	}
	defer op.Abort(ctx)
	if _, err := io.Copy(updater{ctx, op.Update}, r); err != nil {
		return err
	}
	_, err = op.Finish(ctx, nil, mac)
	if errors.Is(err, wire.ErrVerificationFailed) {
		return ErrBadSignature
	}
	return err
}

// An updater writes to an operation that has no output.
type updater struct {
	ctx    context.Context
	update func(context.Context, []byte) ([]byte, error)
}

func (u updater) Write(p []byte) (int, error) {
	if _, err := u.update(u.ctx, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// ReadSignature reads a file that holds a signature or an HMAC: binary, hexadecimal, base64,
// a line as `openssl dgst` prints it, a JWT, or what `key sign --json` prints.
func ReadSignature(path string) ([]byte, error) {
	file, err := userfile.Read(path, maxSignatureFile)
	if err != nil {
		return nil, err
	}
	if text, ok := armor.Text(file); ok {
		if _, digits, labelled := strings.Cut(text, ")= "); labelled {
			text = digits
		}
		if _, last := jwtParts([]byte(text)); last != nil {
			return armor.Base64(string(last))
		}
		if signature, err := armor.DecodeField([]byte(text), "output"); err == nil {
			return signature, nil
		}
	}
	return file, nil
}
