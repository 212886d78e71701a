package keystore_test

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/swteetest"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

type phone struct {
	*swteetest.Device
	t *testing.T
}

func newPhone(t *testing.T) phone {
	p := phone{swteetest.New(t), t}
	p.want(p.LockSettings.Set(t.Context(), 0, locksettings.PIN("1234")), nil)
	return p
}

func (p phone) want(got, want error) {
	p.t.Helper()
	if !errors.Is(got, want) {
		p.t.Fatalf("got %v, want %v", got, want)
	}
}

func (p phone) unlockFor(ctx context.Context, challenge uint64) error {
	_, err := p.LockSettings.UnlockFor(ctx, 0, locksettings.PIN("1234"), challenge)
	return err
}

func (p phone) bound(timeout time.Duration) wire.Params {
	params, err := p.Keystore.Binding(p.t.Context(), 0, authtoken.Password, timeout)
	p.want(err, nil)
	return params
}

func gcm() wire.Params {
	return wire.Params{wire.TagBlockMode.Of(wire.BlockModeGCM), wire.TagPadding.Of(wire.PaddingNone)}
}

func (p phone) aes(rules ...wire.Param) {
	p.t.Helper()
	_, err := p.Keystore.Generate(p.t.Context(), 0, "key", append(slices.Concat(gcm(), rules), wire.TagAlgorithm.Of(wire.AlgorithmAES),
		wire.TagKeySize.Of(256), wire.TagMinMACLength.Of(128), wire.TagPurpose.Of(wire.PurposeEncrypt), wire.TagPurpose.Of(wire.PurposeDecrypt)))
	p.want(err, nil)
}

func (p phone) begin(purpose wire.Purpose, more ...wire.Param) (*keystore.Operation, error) {
	return p.Keystore.Begin(p.t.Context(), 0, "key", purpose, append(append(gcm(), wire.TagMACLength.Of(128)), more...))
}

func (p phone) encrypt() error {
	op, err := p.begin(wire.PurposeEncrypt)
	if err == nil {
		_, err = op.Finish(p.t.Context(), []byte("hello"), nil)
	}
	return err
}

// Gatekeeper, keystore and KeyMint must agree to the millisecond, whatever the uptime.
func TestATimeoutRunsOnOneClock(t *testing.T) {
	p := newPhone(t)
	p.aes(p.bound(30 * time.Second)...)
	p.Advance(1000 * time.Hour)
	p.want(p.encrypt(), wire.ErrKeyUserNotAuthenticated)
	p.want(p.unlockFor(t.Context(), 0), nil)
	p.Advance(30 * time.Second)
	p.want(p.encrypt(), nil)
	p.Advance(time.Millisecond)
	p.want(p.encrypt(), wire.ErrKeyUserNotAuthenticated)
}

func TestAnotherUsersUnlockOrAForgedTokenReleasesNothing(t *testing.T) {
	p := newPhone(t)
	binding := p.bound(time.Minute)
	p.aes(binding...)
	_, err := p.Gatekeeperd.Enroll(t.Context(), 10, []byte("1234"))
	p.want(err, nil)
	p.want(p.encrypt(), wire.ErrKeyUserNotAuthenticated)
	sid, _ := wire.TagUserSecureID.Get(binding)
	p.want(p.Keystore.AddToken(t.Context(), authtoken.Token{SID: sid, Type: authtoken.Password}), nil)
	p.want(p.encrypt(), wire.ErrKeyUserNotAuthenticated)
}

func TestEachOperationGetsItsOwnTokenOnEveryCall(t *testing.T) {
	p, ctx := newPhone(t), t.Context()
	p.aes(p.bound(keystore.PerOperation)...)
	var ops [3]*keystore.Operation
	for i := range ops {
		var err error
		ops[i], err = p.begin(wire.PurposeEncrypt)
		p.want(err, nil)
	}
	p.want(errors.Join(p.unlockFor(ctx, ops[0].Challenge), p.unlockFor(ctx, ops[1].Challenge), p.unlockFor(ctx, 0)), nil)
	for i, want := range []error{nil, nil, wire.ErrKeyUserNotAuthenticated} {
		p.want(ops[i].UpdateAAD(ctx, []byte("header")), want)
		if want == nil {
			_, updateErr := ops[i].Update(ctx, []byte("body"))
			_, finishErr := ops[i].Finish(ctx, make([]byte, 3<<20), nil)
			p.want(errors.Join(updateErr, finishErr), nil)
		}
	}
}

func TestDatesLimitEncryptingAndDecryptingApart(t *testing.T) {
	p := newPhone(t)
	in := func(days int) wire.Date { return wire.Date(time.Now().AddDate(0, 0, days).UnixMilli()) }
	p.aes(wire.TagNoAuthRequired.Set(), wire.TagActiveDatetime.Of(in(1)), wire.TagOriginationExpireDatetime.Of(in(3)), wire.TagUsageExpireDatetime.Of(in(5)))
	for _, want := range [][2]error{{wire.ErrKeyNotYetValid, wire.ErrKeyNotYetValid}, {nil, nil}, {wire.ErrKeyExpired, nil}, {wire.ErrKeyExpired, wire.ErrKeyExpired}} {
		p.want(p.encrypt(), want[0])
		op, err := p.begin(wire.PurposeDecrypt, wire.TagNonce.Of(make([]byte, 12)))
		if p.want(err, want[1]); err == nil {
			op.Abort(t.Context())
		}
		p.Advance(48 * time.Hour)
	}
}

func TestOperationsThatNeverFinishStillSpendTheUseCount(t *testing.T) {
	p := newPhone(t)
	p.aes(wire.TagNoAuthRequired.Set(), wire.TagUsageCountLimit.Of(2))
	var ops [3]*keystore.Operation
	for i := range ops {
		var err error
		ops[i], err = p.begin(wire.PurposeEncrypt)
		p.want(err, nil)
	}
	for i, want := range []error{nil, nil, wire.ErrKeyMaxOpsExceeded} {
		_, err := ops[i].Update(t.Context(), []byte("hello"))
		p.want(err, want)
		ops[i].Abort(t.Context())
	}
}

func TestAbortedOperationsGiveBackKeyMintsSlots(t *testing.T) {
	p := newPhone(t)
	p.aes(wire.TagNoAuthRequired.Set())
	for range 100 {
		op, err := p.begin(wire.PurposeEncrypt)
		p.want(err, nil)
		op.Abort(t.Context())
	}
}

func TestAKeyIsLostWithItsSIDThoughItsTokenIsFresh(t *testing.T) {
	p := newPhone(t)
	binding := p.bound(time.Minute)
	p.aes(binding...)
	p.want(p.unlockFor(t.Context(), 0), nil)
	p.want(p.LockSettings.Clear(t.Context(), 0, locksettings.PIN("1234")), nil)
	p.want(p.encrypt(), keystore.ErrKeyLost)
	_, err := p.Keystore.Generate(t.Context(), 0, "stillborn", binding)
	p.want(err, keystore.ErrNotEnrolled)
}

func TestTheLockScreensKeysAreOutOfReach(t *testing.T) {
	p := newPhone(t)
	if aliases, err := p.Keystore.List(t.Context(), 0); len(aliases) > 0 || err != nil {
		t.Errorf("got %q, %v", aliases, err)
	}
	raw := ipc.NewClient(device.Socket(p.Dir, "keystore"), calls.Dialect())
	defer raw.Close()
	p.want(calls.Tell(t.Context(), raw, calls.DeleteKey{ID: calls.KeyID{Alias: "any", Protector: true}}), ipc.ErrDenied)
}

func TestASignerWorksWithTheStandardLibrary(t *testing.T) {
	p := newPhone(t)
	_, err := p.Keystore.Generate(t.Context(), 0, "key", append(p.bound(keystore.PerOperation),
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign),
		wire.TagDigest.Of(wire.DigestSHA256), wire.TagDigest.Of(wire.DigestNone)))
	p.want(err, nil)
	signer, err := p.Keystore.Signer(t.Context(), 0, "key")
	p.want(err, nil)
	digest := sha256.Sum256([]byte("hello"))
	_, err = signer.Sign(nil, digest[:], crypto.SHA256)
	p.want(err, wire.ErrKeyUserNotAuthenticated)

	signer.Authenticate = p.unlockFor
	signature, err := signer.Sign(nil, digest[:], crypto.SHA256)
	if p.want(err, nil); !ecdsa.VerifyASN1(signer.Public().(*ecdsa.PublicKey), digest[:], signature) {
		t.Error("the signature is bad")
	}
	_, err = x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{}, signer) // which verifies it too
	p.want(err, nil)
}

func TestAnRSASignerSignsDigestsAndMessages(t *testing.T) {
	p := newPhone(t)
	_, err := p.Keystore.Generate(t.Context(), 0, "key", wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmRSA), wire.TagKeySize.Of(2048), wire.TagRSAPublicExponent.Of(65537),
		wire.TagPurpose.Of(wire.PurposeSign), wire.TagDigest.Of(wire.DigestSHA256), wire.TagDigest.Of(wire.DigestNone),
		wire.TagPadding.Of(wire.PaddingPKCS1Sign), wire.TagPadding.Of(wire.PaddingPSS), wire.TagNoAuthRequired.Set(),
	})
	p.want(err, nil)
	signer, err := p.Keystore.Signer(t.Context(), 0, "key")
	p.want(err, nil)
	digest := sha256.Sum256([]byte("hello"))
	signature, err := signer.Sign(nil, digest[:], crypto.SHA256)
	p.want(errors.Join(err, rsa.VerifyPKCS1v15(signer.Public().(*rsa.PublicKey), crypto.SHA256, digest[:], signature)), nil)
	_, err = x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{SignatureAlgorithm: x509.SHA256WithRSAPSS}, signer)
	p.want(err, nil)
}

func TestAStreamThatIsCutShortIsNotFinished(t *testing.T) {
	p := newPhone(t)
	p.aes(wire.TagNoAuthRequired.Set())
	op, err := p.begin(wire.PurposeEncrypt)
	p.want(err, nil)
	cut := io.MultiReader(strings.NewReader("half of it"), iotest.ErrReader(io.ErrUnexpectedEOF))
	p.want(op.Stream(t.Context(), io.Discard, cut), io.ErrUnexpectedEOF)
}
