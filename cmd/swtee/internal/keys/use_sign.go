package keys

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"io"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

const maxSignatureFile = 16 << 10

// ErrBadSignature is the verdict of [Use.Verify] on a signature or an HMAC that is wrong.
var ErrBadSignature = &ipc.Error{
	Kind: "keyuse.bad_signature", Cause: "the signature does not match",
	Remedy: "the data or the signature has changed, or it was made with another key, --digest or --padding",
}

// signingLimit is for the schemes that do not hash their input as it comes.
func (u *Use) signingLimit(s scheme) limit {
	const hashFirst = "sign a digest of the data, or use an EC or RSA key with a --digest"
	switch {
	case u.isCurve25519():
		return limit{maxEd25519, "KeyMint's Ed25519 signs", hashFirst}
	case s.digest != wire.DigestNone || !u.is(wire.AlgorithmRSA):
		return limit{}
	case s.padding == wire.PaddingNone:
		return limit{u.keyBytes(), "without a digest this RSA key signs", hashFirst}
	}
	return limit{u.keyBytes() - pkcs1Overhead, "without a digest this RSA key signs", hashFirst}
}

// Sign writes the signature or the HMAC of what it reads.
func (u *Use) Sign(ctx context.Context, w io.Writer, r io.Reader) error {
	if err := u.needPurpose(wire.PurposeSign); err != nil {
		return err
	}
	s, err := u.signingScheme(true)
	if err != nil {
		return err
	}
	if u.is(wire.AlgorithmHMAC) {
		s.params = append(s.params, wire.TagMACLength.Of(uint32(8*hashOf(s.digest).Size())))
	}
	op, err := u.begin(ctx, wire.PurposeSign, func() (wire.Params, error) {
		most := u.signingLimit(s)
		if most.size == 0 {
			return s.params, nil
		}
		message, err := most.readAll(r)
		r = bytes.NewReader(message)
		return s.params, err
	})
	if err != nil {
		return err
	}
	return op.Stream(ctx, w, r)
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
	signed, err := u.signedBytes(s, r)
	if err != nil {
		return err
	}
	var good bool
	switch public := public.(type) {
	case ed25519.PublicKey:
		good = ed25519.Verify(public, signed, signature)
	case *ecdsa.PublicKey:
		good = ecdsa.VerifyASN1(public, signed, signature)
	case *rsa.PublicKey:
		good = verifyRSA(public, s, signed, signature)
	}
	if !good {
		return ErrBadSignature
	}
	return nil
}

// signedBytes returns the input's digest, or as much of the input as is signed without one.
func (u *Use) signedBytes(s scheme, r io.Reader) ([]byte, error) {
	if most := u.signingLimit(s); most.size > 0 {
		return most.readAll(r)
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
// or a line as `openssl dgst` prints it.
func ReadSignature(path string) ([]byte, error) {
	file, err := userfile.Read(path, maxSignatureFile)
	if err != nil {
		return nil, err
	}
	if text, ok := armor.Text(file); ok {
		if _, digits, labelled := strings.Cut(text, ")= "); labelled {
			text = digits
		}
		if signature, err := armor.Decode([]byte(text), nil); err == nil {
			return signature, nil
		}
	}
	return file, nil
}
