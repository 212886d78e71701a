package keystore_test

import (
	"bytes"
	"crypto/x509"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// An app makes keystore2's calls.
type app struct {
	phone
	calls.App
}

func (p phone) app(id uint32) app { return app{p, calls.App{ID: id}} }

func ask[Reply any](a app, request ipc.Request[Reply]) (Reply, error) {
	client := ipc.NewClient(device.Socket(a.Dir, "keystore"), calls.Dialect())
	a.t.Cleanup(func() { client.Close() })
	return ipc.Call(a.t.Context(), client, request)
}

func get[Reply any](a app, request ipc.Request[Reply]) Reply {
	a.t.Helper()
	reply, err := ask(a, request)
	a.want(err, nil)
	return reply
}

func (a app) wantCode(err error, code calls.ResponseCode) {
	a.t.Helper()
	if response, ok := errors.AsType[*calls.Response](err); !ok || response.Code != code {
		a.t.Fatalf("got %#v, want code %d", err, code)
	}
}

func (a app) newKey(alias string, purpose wire.Purpose, extra ...wire.Param) calls.CreateEntry {
	return calls.CreateEntry{
		New: calls.NewEntry{App: a.App, Alias: alias, Level: wire.LevelTEE},
		Params: append(extra, wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256),
			wire.TagPurpose.Of(purpose), wire.TagDigest.Of(wire.DigestSHA256)),
	}
}

func (a app) generate(alias string, extra ...wire.Param) calls.Descriptor {
	a.t.Helper()
	return calls.Descriptor{Domain: calls.DomainKeyID, Number: get(a, a.newKey(alias, wire.PurposeSign, extra...)).Number}
}

func (a app) begin(key calls.Descriptor) (calls.Begun, error) {
	return ask(a, calls.CreateOperation{App: a.App, Key: key, Params: wire.Params{wire.TagPurpose.Of(wire.PurposeSign), wire.TagDigest.Of(wire.DigestSHA256)}})
}

func (a app) sign(key calls.Descriptor) error {
	begun, err := a.begin(key)
	if err == nil {
		_, err = ask(a, calls.Finish{Operation: begun.Operation})
	}
	return err
}

func (a app) wantAliases(want ...string) {
	a.t.Helper()
	if got := get(a, calls.ListEntries{App: a.App}); !slices.Equal(got, want) {
		a.t.Fatalf("app %d has %q, want %q", a.ID, got, want)
	}
}

func TestAnAppReachesAnothersKeyOnlyByAGrant(t *testing.T) {
	p := newPhone(t)
	owner, other, third := p.app(10001), p.app(10002), p.app(10003)
	key := owner.generate("k")
	other.wantAliases()
	other.wantCode(other.sign(calls.Descriptor{Alias: "k"}), calls.ResponseCodeKeyNotFound)
	other.wantCode(other.sign(key), calls.ResponseCodePermissionDenied)

	grant := calls.Grant{App: owner.App, Key: key, Grantee: other.App, Allowed: calls.PermissionUse}
	granted := calls.Descriptor{Domain: calls.DomainGrant, Number: get(owner, grant)}
	p.Reboot()
	p.want(other.sign(granted), nil)
	p.want(other.sign(key), nil)
	third.wantCode(third.sign(granted), calls.ResponseCodeKeyNotFound)
	_, err := ask(other, calls.DeleteEntry{App: other.App, Key: granted})
	other.wantCode(err, calls.ResponseCodePermissionDenied)
	_, err = ask(other, calls.Grant{App: other.App, Key: key, Grantee: third.App, Allowed: calls.PermissionUse})
	other.wantCode(err, calls.ResponseCodePermissionDenied)

	get(owner, calls.Ungrant{App: owner.App, Key: key, Grantee: other.App})
	other.wantCode(other.sign(granted), calls.ResponseCodeKeyNotFound)

	get(owner, grant)
	other.generate("own")
	get(other, calls.ClearNamespace{App: other.App})
	other.wantAliases()
	other.wantCode(other.sign(key), calls.ResponseCodePermissionDenied)
	p.want(owner.sign(key), nil)
}

func TestANewKeyTakesItsAliasButNotItsNumber(t *testing.T) {
	a := newPhone(t).app(10001)
	first := a.generate("k")
	_, err := ask(a, a.newKey("k", wire.PurposeSign, wire.TagCreationDatetime.Of(1)))
	a.wantCode(err, calls.ResponseCodeInvalidArgument)
	a.want(a.sign(first), nil)
	second := a.generate("k")
	for range 2 {
		a.wantCode(a.sign(first), calls.ResponseCodeKeyNotFound)
		a.want(a.sign(second), nil)
		a.Reboot()
	}
}

func TestOnlyAnAppsDeadKeysAreDeleted(t *testing.T) {
	p := newPhone(t)
	bound, err := p.Keystore.Binding(t.Context(), 0, authtoken.Password, 0)
	p.want(err, nil)
	for _, a := range []app{p.app(0), p.app(10001)} {
		a.generate("plain")
		a.generate("bound", bound...)
		p.want(a.sign(a.generate("once", wire.TagUsageCountLimit.Of(1))), nil)
	}
	p.app(10001).wantAliases("bound", "plain")
	p.want(p.LockSettings.Clear(t.Context(), 0, locksettings.PIN("1234")), nil)
	p.want(p.LockSettings.Set(t.Context(), 0, locksettings.PIN("1234")), nil)
	p.app(10001).wantAliases("plain")
	if released, err := p.Keystore.List(t.Context(), 0); err != nil || !slices.Equal(released, []string{"bound", "once", "plain"}) {
		t.Errorf("the default namespace has %q, %v", released, err)
	}
}

func TestAnAttestKeySignsAndItsChainIsAnEntry(t *testing.T) {
	a := newPhone(t).app(10001)
	signer := get(a, a.newKey("signer", wire.PurposeAttestKey, wire.TagAttestationChallenge.Of([]byte("c"))))
	a.RebootSet("boot.os_patch_level=203001") // so that it must be upgraded
	request := a.newKey("k", wire.PurposeSign, wire.TagAttestationChallenge.Of([]byte("c")))
	request.AttestKey = &calls.Descriptor{Alias: "signer"}
	leaf, err := x509.ParseCertificate(get(a, request).Certificate)
	a.want(err, nil)
	issuer, err := x509.ParseCertificate(signer.Certificate)
	a.want(err, nil)
	a.want(issuer.CheckSignature(leaf.SignatureAlgorithm, leaf.RawTBSCertificate, leaf.Signature), nil)

	trusted := calls.Descriptor{Alias: ""}
	_, err = ask(a, calls.UpdateCertificates{App: a.App, Key: trusted, Certificate: signer.Certificate})
	a.wantCode(err, calls.ResponseCodeKeyNotFound)
	get(a, calls.UpdateCertificates{App: a.App, Key: trusted, Chain: signer.Chain})
	if got := get(a, calls.GetEntry{App: a.App, Key: trusted}); got.Level != nil || len(got.Certificate) > 0 || !bytes.Equal(got.Chain, signer.Chain) {
		t.Errorf("got %+v", got)
	}
}

func TestAnAppsLimitsAreKeystore2s(t *testing.T) {
	p := newPhone(t)
	a := p.app(10001)
	begun, err := a.begin(a.generate("k"))
	a.want(err, nil)
	get(a, calls.Update{Operation: begun.Operation, Input: make([]byte, 32<<10)})
	_, err = ask(a, calls.Update{Operation: begun.Operation, Input: make([]byte, 32<<10+1)})
	a.wantCode(err, calls.ResponseCodeTooMuchData)

	for id := uint32(1); err == nil || id == 1; id++ {
		_, err = p.app(id).begin(p.app(id).generate("k"))
	}
	a.wantCode(err, calls.ResponseCodeBackendBusy)

	for i := range 20 {
		a.generate(strings.Repeat("x", 16<<10-i))
	}
	first := get(a, calls.ListEntries{App: a.App})
	rest := get(a, calls.ListEntries{App: a.App, After: &first[len(first)-1]})
	if len(rest) == 0 || len(first)+len(rest) != 21 {
		t.Errorf("the batches have %d and %d aliases", len(first), len(rest))
	}
}
