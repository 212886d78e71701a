package ta_test

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint/internal/ta"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/authtoken"
)

// A device is a KeyMint on a fake platform.
type device struct {
	testing.TB
	app *ta.TA
	mux *ipc.Mux

	now          time.Duration
	files        map[string][]byte
	storageCalls int
	writeErr     error
	memory       []byte
	profile      ta.Profile
	attestation  ta.Attestation
	deviceKey    [32]byte
	agreementKey [32]byte
	// scripted replaces the next random value of the same size.
	scripted []byte
}

func (d *device) Now() time.Duration { return d.now }

func (d *device) Read(_ context.Context, name string) ([]byte, error) {
	d.storageCalls++
	if data, ok := d.files[name]; ok {
		return data, nil
	}
	return nil, securestorage.ErrNotFound
}

func (d *device) WriteReserved(ctx context.Context, name string, data []byte) error {
	return d.Write(ctx, name, data)
}

func (d *device) Write(_ context.Context, name string, data []byte) error {
	d.storageCalls++
	if d.writeErr == nil {
		d.files[name] = data
	}
	return d.writeErr
}

func (d *device) Delete(ctx context.Context, name string) error { return d.DeleteAll(ctx, name) }

func (d *device) DeleteAll(_ context.Context, prefix string) error {
	d.storageCalls++
	if d.writeErr == nil {
		maps.DeleteFunc(d.files, func(name string, _ []byte) bool { return strings.HasPrefix(name, prefix) })
	}
	return d.writeErr
}

func (d *device) List(_ context.Context, prefix string) ([]string, error) {
	d.storageCalls++
	return slices.DeleteFunc(slices.Sorted(maps.Keys(d.files)), func(name string) bool { return !strings.HasPrefix(name, prefix) }), nil
}

func (d *device) Remember(value any) (err error) {
	d.memory, err = ipc.Marshal(value)
	return err
}

func (d *device) Recall(into any) error {
	if d.memory == nil {
		return nil
	}
	return ipc.Unmarshal(d.memory, into)
}

type random struct{ *device }

func (r random) Read(p []byte) (int, error) {
	if len(p) != len(r.scripted) {
		return rand.Read(p)
	}
	defer func() { r.scripted = nil }()
	return copy(p, r.scripted), nil
}

func newDevice(t testing.TB) *device {
	d := &device{TB: t, profile: ta.TEE(), now: time.Second, files: map[string][]byte{}}
	d.restart()
	return d
}

func (d *device) restart() {
	var err error
	d.app, err = ta.New(d.profile, ta.Platform{
		Clock: d, Random: random{d}, Storage: d, Memory: d, DeviceKey: d.deviceKey, AgreementKey: d.agreementKey, Attestation: d.attestation,
	})
	d.expect("starting", err, nil)
	d.mux = d.app.Mux()
}

func (d *device) reboot() {
	d.memory = nil
	d.restart()
}

var (
	bootInfo = wire.SetBootInfoRequest{BootKey: []byte("key"), Locked: true, BootPatchlevel: 20250601}
	halInfo  = wire.SetHALInfoRequest{OSVersion: 160000, OSPatchlevel: 202506, VendorPatchlevel: 20250605}
)

func booted(t testing.TB) *device {
	d := newDevice(t)
	must(d, bootInfo)
	must(d, halInfo)
	d.agree()
	return d
}

func (d *device) agree() {
	own := must(d, wire.GetSharedSecretParametersRequest{}).Value
	must(d, wire.ComputeSharedSecretRequest{Parties: []wire.SharedSecretParameters{own}})
}

func (d *device) expect(what string, got, want error) {
	d.Helper()
	if !errors.Is(got, want) {
		d.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

type envelope[Body any] struct {
	Number int32
	Body   Body
}

func encode(v any) []byte {
	data, err := ipc.Marshal(v)
	if err != nil {
		panic(err)
	}
	return data
}

func decode[Reply any](data []byte) (none Reply, _ error) {
	var reply envelope[*envelope[Reply]]
	if err := ipc.Unmarshal(data, &reply); err != nil {
		return none, err
	}
	if reply.Number != 0 {
		return none, wire.Error(reply.Number)
	}
	return reply.Body.Body, nil
}

func callOn[Reply any](channel context.Context, d *device, request ipc.Request[Reply]) (Reply, error) {
	return decode[Reply](d.mux.Reply(channel, encode(envelope[any]{request.Op().Code, request})))
}

func try[Reply any](d *device, request ipc.Request[Reply]) error {
	_, err := callOn(context.Background(), d, request)
	return err
}

func must[Reply any](d *device, request ipc.Request[Reply]) Reply {
	d.Helper()
	reply, err := callOn(context.Background(), d, request)
	d.expect(request.Op().Name, err, nil)
	return reply
}

func (d *device) tokenKey() authtoken.Key {
	var reply envelope[envelope[authtoken.Key]]
	request := encode(envelope[any]{authtoken.KeyRequest{}.Op().Code, struct{}{}})
	d.expect("token key", ipc.Unmarshal(d.app.TokenKeyMux().Reply(d.Context(), request), &reply), nil)
	return reply.Body.Body
}

func (d *device) sign(token authtoken.Token) *wire.AuthToken {
	return wire.NewAuthToken(token.Sign(d.tokenKey()))
}

// A kind is the parameters of a key, and of a use of it.
type kind struct {
	key, use wire.Params
	purpose  wire.Purpose
}

var (
	hmacKey = kind{
		wire.Params{
			wire.TagAlgorithm.Of(wire.AlgorithmHMAC), wire.TagKeySize.Of(256), wire.TagPurpose.Of(wire.PurposeSign),
			wire.TagDigest.Of(wire.DigestSHA256), wire.TagMinMACLength.Of(128),
		},
		wire.Params{wire.TagMACLength.Of(256)}, wire.PurposeSign,
	}
	gcmKey = kind{
		wire.Params{
			wire.TagAlgorithm.Of(wire.AlgorithmAES), wire.TagKeySize.Of(256), wire.TagPurpose.Of(wire.PurposeEncrypt),
			wire.TagBlockMode.Of(wire.BlockModeGCM), wire.TagPadding.Of(wire.PaddingNone), wire.TagMinMACLength.Of(128),
		},
		wire.Params{wire.TagBlockMode.Of(wire.BlockModeGCM), wire.TagPadding.Of(wire.PaddingNone), wire.TagMACLength.Of(128)},
		wire.PurposeEncrypt,
	}
	ecKey = kind{
		wire.Params{
			wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign),
			wire.TagDigest.Of(wire.DigestSHA256), wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry),
		},
		wire.Params{wire.TagDigest.Of(wire.DigestSHA256)}, wire.PurposeSign,
	}
)

// generate makes a key, and returns the request that begins to use it.
func (d *device) generate(k kind, extra ...wire.Param) wire.BeginRequest {
	d.Helper()
	created := must(d, wire.GenerateKeyRequest{Params: slices.Concat(k.key, extra)}).Value
	return wire.BeginRequest{Purpose: k.purpose, Blob: created.Blob, Params: k.use}
}

func without[T ~int32](params wire.Params, tag T) wire.Params {
	return slices.DeleteFunc(slices.Clone(params), func(p wire.Param) bool { return p.Tag() == wire.Tag(tag) })
}

func with(params wire.Params, p wire.Param) wire.Params { return append(without(params, p.Tag()), p) }
