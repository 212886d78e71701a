package keymint_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/clock"
	"github.com/swtee/swtee/tee/hwkey"
	"github.com/swtee/swtee/tee/sharedsecret"
)

var (
	holderID = ipc.UUID{1}
	noToken  authtoken.Token

	gcmKey = wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmAES), wire.TagKeySize.Of(256), wire.TagMinMACLength.Of(128),
		wire.TagPurpose.Of(wire.PurposeEncrypt), wire.TagPurpose.Of(wire.PurposeDecrypt),
		wire.TagBlockMode.Of(wire.BlockModeGCM), wire.TagPadding.Of(wire.PaddingNone),
	}
	gcmUse = wire.Params{wire.TagBlockMode.Of(wire.BlockModeGCM), wire.TagPadding.Of(wire.PaddingNone), wire.TagMACLength.Of(128)}
)

// A bench is KeyMint on a real bus, with hwkey, storage and two other apps.
type bench struct {
	*hal.KeyMint
	bus              *ipc.Bus
	dial             ipc.Dialer
	normalWorld      *ipc.Endpoint
	instance         *tee.Instance
	restarted        chan struct{}
	holder, unlisted *tee.Env
}

func expect(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func newStorage(t testing.TB) *ipc.Mux {
	file := func() *os.File {
		f, err := os.Create(filepath.Join(t.TempDir(), "file"))
		expect(t, err, nil)
		t.Cleanup(func() { f.Close() })
		return f
	}
	image := file()
	expect(t, rpmb.Format(image, 2048), nil)
	chip, err := rpmb.Open(image)
	expect(t, err, nil)
	service, err := securestorage.Open(t.Context(), securestorage.Config{RPMB: chip, RPMBKey: rpmb.Key{1}, Host: file(), Create: true})
	expect(t, err, nil)
	return service.Mux()
}

func newBench(t testing.TB, app tee.App) *bench {
	source, err := clock.Start(time.Now(), true)
	expect(t, err, nil)
	launcher := tee.Launcher{Bus: ipc.NewBus(), Clock: source, Log: slog.New(slog.DiscardHandler), InProcess: true}
	t.Cleanup(func() { launcher.Bus.Close(); source.Close() })
	launch := func(spec tee.Spec) *tee.Instance {
		instance, err := launcher.Spawn(spec)
		expect(t, err, nil)
		t.Cleanup(func() { instance.Close() })
		expect(t, instance.Start(t.Context(), keymint.Settings{}), nil)
		return instance
	}
	bystander := func(name string, id ipc.UUID, ports ...ipc.Port) *tee.Env {
		started := make(chan *tee.Env, 1)
		launch(tee.Spec{App: tee.App{
			Manifest: tee.Manifest{Name: name, UUID: id, Ports: ports},
			Start:    func(_ context.Context, env *tee.Env) error { started <- env; return nil },
		}})
		return <-started
	}
	platform := bystander("platform", ipc.UUID{3}, ipc.Port{Name: hwkey.Port, Secure: true}, ipc.Port{Name: securestorage.Port, Secure: true})
	expect(t, platform.Bus.Serve(hwkey.Port, hwkey.NewService([32]byte{1}, app.UUID, holderID)), nil)
	expect(t, platform.Bus.Serve(securestorage.Port, newStorage(t)), nil)

	b := &bench{holder: bystander("holder", holderID), unlisted: bystander("unlisted", ipc.UUID{2}), restarted: make(chan struct{}, 1)}
	b.instance = launch(tee.Spec{App: app, Restarted: func(context.Context) { b.restarted <- struct{}{} }})
	b.bus = launcher.Bus
	b.normalWorld = b.attach(t, "host")
	b.dial = func(ctx context.Context) (*ipc.Conn, error) { return b.normalWorld.Dial(ctx, wire.Port) }
	b.KeyMint = hal.NewKeyMint(b.dial)
	t.Cleanup(func() { b.Close() })
	expect(t, b.Boot(t.Context(), hal.BootInfo{OSVersion: 160000}), nil)
	return b
}

func (b *bench) attach(t testing.TB, name string) *ipc.Endpoint {
	link, err := b.bus.Attach(ipc.Identity{Name: name})
	expect(t, err, nil)
	endpoint, err := ipc.NewEndpoint(link)
	expect(t, err, nil)
	t.Cleanup(func() { endpoint.Close() })
	return endpoint
}

func (b *bench) generate(t testing.TB, extra ...wire.Param) []byte {
	created, err := b.GenerateKey(t.Context(), slices.Concat(gcmKey, extra), nil)
	expect(t, err, nil)
	return created.Blob
}

func (b *bench) token(t testing.TB, challenge uint64) authtoken.Token {
	key, err := b.holder.TokenKey(t.Context())
	expect(t, err, nil)
	return authtoken.Token{Challenge: challenge, SID: 7, Type: authtoken.Password}.Sign(key)
}

func TestOnlyListedAppsGetTheTokenKey(t *testing.T) {
	b, ctx := newBench(t, keymint.App(holderID)), t.Context()
	_, err := b.unlisted.TokenKey(ctx)
	expect(t, err, ipc.ErrDenied)
	for _, port := range []string{authtoken.KeyPort, authtoken.CheckPort} {
		_, err = b.normalWorld.Dial(ctx, port)
		expect(t, err, ipc.ErrDenied)
	}
	token := b.token(t, 0)
	expect(t, b.unlisted.CheckToken(ctx, token, time.Hour), nil)
	token.SID++
	expect(t, b.unlisted.CheckToken(ctx, token, time.Hour), authtoken.ErrRefused)

	_, err = newBench(t, keymint.App()).holder.TokenKey(ctx)
	expect(t, err, ipc.ErrDenied)
}

func TestLargeInputFitsAOSPsLimit(t *testing.T) {
	testenv.Slow(t)
	for _, aosp := range []bool{true, false} {
		app := keymint.App(holderID)
		if aosp {
			app.Ports[0].MaxMessage = 4000
		}
		b, ctx := newBench(t, app), t.Context()
		if !aosp {
			b.PieceSize = 1 << 20
		}
		blob := b.generate(t, wire.TagUserSecureID.Of(7), wire.TagUserAuthType.Of(authtoken.Any))
		run := func(purpose wire.Purpose, params wire.Params, aad, input []byte) ([]byte, wire.Params, error) {
			op, err := b.Begin(ctx, purpose, blob, slices.Concat(gcmUse, params), noToken)
			expect(t, err, nil)
			token := b.token(t, op.Challenge)
			expect(t, op.UpdateAAD(ctx, aad, token), nil)
			first, err := op.Update(ctx, input[:5000], token)
			expect(t, err, nil)
			rest, err := op.Finish(ctx, input[5000:], nil, token)
			expect(t, op.Abort(ctx), wire.ErrInvalidOperationHandle)
			return slices.Concat(first, rest), op.Params, err
		}
		plain := make([]byte, 3<<20)
		rand.Read(plain)
		sealed, nonce, err := run(wire.PurposeEncrypt, nil, plain[:9000], plain)
		expect(t, err, nil)
		if opened, _, err := run(wire.PurposeDecrypt, nonce, plain[:9000], sealed); err != nil || !bytes.Equal(opened, plain) {
			t.Errorf("the round trip failed: %v", err)
		}
		_, _, err = run(wire.PurposeDecrypt, nonce, plain[:8999], sealed)
		expect(t, err, wire.ErrVerificationFailed)
	}
}

func TestGCMTakesSixteenMiB(t *testing.T) {
	testenv.Slow(t)
	b, ctx := newBench(t, keymint.App()), t.Context()
	b.PieceSize = 1 << 20
	op, err := b.Begin(ctx, wire.PurposeEncrypt, b.generate(t), gcmUse, noToken)
	expect(t, err, nil)
	if sealed, err := op.Finish(ctx, make([]byte, 16<<20), nil, noToken); err != nil || len(sealed) != 16<<20+16 {
		t.Errorf("got %d bytes, %v", len(sealed), err)
	}
}

func TestKeysOutliveACrashButTokensDoNot(t *testing.T) {
	b, ctx := newBench(t, keymint.App(holderID)), t.Context()
	blob := b.generate(t, wire.TagUserSecureID.Of(7), wire.TagUserAuthType.Of(authtoken.Password), wire.TagAuthTimeout.Of(60))
	old := b.token(t, 0)
	op, err := b.Begin(ctx, wire.PurposeEncrypt, blob, gcmUse, old)
	expect(t, err, nil)

	b.instance.Crash()
	<-b.restarted
	if _, err = op.Finish(ctx, nil, nil, noToken); !errors.Is(err, wire.ErrSecureHWCommunicationFailed) {
		expect(t, err, wire.ErrInvalidOperationHandle)
	}
	_, err = b.Begin(ctx, wire.PurposeEncrypt, blob, gcmUse, old)
	expect(t, err, wire.ErrKeyUserNotAuthenticated)
	_, err = b.Begin(ctx, wire.PurposeEncrypt, blob, gcmUse, b.token(t, 0))
	expect(t, err, nil)

	b.instance.Close()
	_, err = b.HardwareInfo(ctx)
	expect(t, err, wire.ErrSecureHWCommunicationFailed)
}

func TestCancelledAndDepartedClientsFreeOnlyTheirOwnSlots(t *testing.T) {
	b, ctx := newBench(t, keymint.App()), t.Context()
	blob := b.generate(t)
	begin := func(k *hal.KeyMint) *hal.Operation {
		t.Helper()
		for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(time.Millisecond) {
			op, err := k.Begin(ctx, wire.PurposeEncrypt, blob, gcmUse, noToken)
			if !errors.Is(err, wire.ErrTooManyOperations) || time.Now().After(deadline) {
				expect(t, err, nil)
				return op
			}
		}
	}
	kept, departing := begin(b.KeyMint), hal.NewKeyMint(b.dial)
	for range 31 {
		begin(departing)
	}
	departing.Close()
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	for range 40 {
		expect(t, begin(b.KeyMint).Abort(cancelled), context.Canceled)
	}
	_, err := kept.Finish(ctx, nil, nil, noToken)
	expect(t, err, nil)
}

type otherParty struct {
	party *sharedsecret.Party
	key   authtoken.Key
}

func (o *otherParty) SharedSecretParameters(context.Context) (wire.SharedSecretParameters, error) {
	return wire.SharedSecretParameters(o.party.Parameters()), nil
}

func (o *otherParty) ComputeSharedSecret(_ context.Context, shares []wire.SharedSecretParameters) (check []byte, err error) {
	o.key, check, err = o.party.Compute([]sharedsecret.Parameters{sharedsecret.Parameters(shares[0]), sharedsecret.Parameters(shares[1])})
	return check, err
}

func TestAnotherPartyAgreesOnlyWithThePreSharedKey(t *testing.T) {
	b, ctx := newBench(t, keymint.App(holderID)), t.Context()
	preShared, err := b.holder.AgreementKey(ctx)
	expect(t, err, nil)
	for key, want := range map[[32]byte]bool{preShared: true, {}: false} {
		party, err := sharedsecret.NewParty(key, rand.Reader)
		expect(t, err, nil)
		other := &otherParty{party: party}
		if err := b.AgreeSharedSecret(ctx, other); (err == nil) != want || b.token(t, 0).Verify(other.key) != want {
			t.Errorf("with the right key = %v: %v", want, err)
		}
	}
}

func BenchmarkEncryptOverTheBus(b *testing.B) {
	device, input := newBench(b, keymint.App()), make([]byte, 1024)
	blob := device.generate(b)
	for b.Loop() {
		op, err := device.Begin(b.Context(), wire.PurposeEncrypt, blob, gcmUse, noToken)
		expect(b, err, nil)
		_, err = op.Finish(b.Context(), input, nil, noToken)
		expect(b, err, nil)
	}
}

func TestOnlyKeystoreMakesProtectorKeysAndTheyOutlastTheSlots(t *testing.T) {
	b, ctx := newBench(t, keymint.App(holderID)), t.Context()
	name := lockwire.KeyName{User: 10, Digest: [8]byte{1}}
	request := lockwire.ImportKeyRequest{Name: name, Key: wire.ImportKeyRequest{
		Params: slices.Concat(gcmKey, wire.Params{wire.TagRollbackResistance.Set()}), Format: wire.FormatRaw, Data: make([]byte, 32),
	}}
	stranger := ipc.NewClient(b.dial, wire.Dialect())
	defer stranger.Close()
	if _, err := ipc.Call(ctx, stranger, request); err == nil {
		t.Error("any client can import a protector's key")
	}

	endpoint := b.attach(t, lockwire.Keystore)
	keystore := ipc.NewClient(func(ctx context.Context) (*ipc.Conn, error) { return endpoint.Dial(ctx, wire.Port) }, wire.Dialect())
	defer keystore.Close()
	var err error
	for err == nil {
		_, err = b.GenerateKey(ctx, request.Key.Params, nil)
	}
	expect(t, err, wire.ErrRollbackResistanceUnavailable)
	created, err := ipc.Call(ctx, keystore, request)
	expect(t, err, nil)

	if _, err := ipc.Call(ctx, stranger, lockwire.EraseKeyRequest{Name: name}); err == nil {
		t.Error("any client can erase a protector's key")
	}
	_, err = b.KeyCharacteristics(ctx, created.Blob, nil, nil)
	expect(t, err, nil)
	_, err = ipc.Call(ctx, keystore, lockwire.EraseKeyRequest{Name: name})
	expect(t, err, nil)
	_, err = b.KeyCharacteristics(ctx, created.Blob, nil, nil)
	expect(t, err, wire.ErrInvalidKeyBlob)
}
