package ta_test

import (
	"bytes"
	"crypto/x509"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/veraison/go-cose"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/rkp"
	"github.com/swtee/swtee/internal/testenv"
)

func (d *device) parse(csr []byte) *rkp.Request {
	d.Helper()
	request, err := rkp.Parse(csr)
	d.expect("parsing the request", err, nil)
	if problems := request.Check(true); problems != nil {
		d.Fatalf("the request has the problems %q", problems)
	}
	return request
}

// bootedAs returns a device that is ready for a request, and has no IDs.
func bootedAs(t *testing.T, deviceKey byte, change func(*wire.SetBootInfoRequest)) *device {
	d, info := newDevice(t), bootInfo
	d.deviceKey[0], info.BootHash = deviceKey, []byte("hash")
	change(&info)
	d.restart()
	must(d, info)
	must(d, halInfo)
	must(d, wire.EarlyBootEndedRequest{})
	return d
}

func usual(*wire.SetBootInfoRequest) {}

func (d *device) csr() []byte {
	d.Helper()
	key := must(d, wire.GenerateProvisioningKeyRequest{}).Public
	return must(d, wire.GenerateCSRV2Request{Keys: []wire.MACedKey{key}}).Value
}

// With the reference's hardware key, its MACed keys are ours too.
func TestProvisioningAnswersAsTheReferenceDid(t *testing.T) {
	var recorded struct {
		Secrets struct {
			Key testenv.Hex `json:"hardware_backed_key"`
		}
		Steps []struct {
			Name, Op       string
			Request, Reply testenv.Hex
			Status         int32
		}
	}
	testenv.Vectors(t, "keymint-rkp.json", &recorded)
	d := newDevice(t)
	d.deviceKey = [32]byte(recorded.Secrets.Key)
	d.restart()
	compared := 0
	for _, step := range recorded.Steps {
		if step.Op == "0x1e" { // it is given the reference's own blob
			continue
		}
		answer := d.mux.Reply(t.Context(), step.Request)
		if step.Status != 0 && !bytes.Equal(answer, step.Reply) {
			t.Errorf("%s: got %x, want %x", step.Name, answer, []byte(step.Reply))
		}
		if step.Status != 0 || step.Op != "0x44" {
			continue
		}
		ours, err := decode[wire.Reply[[]byte]](answer)
		d.expect(step.Name, err, nil)
		theirs, err := decode[wire.Reply[[]byte]](step.Reply)
		d.expect(step.Name, err, nil)
		got, want := d.parse(ours.Value), d.parse(theirs.Value)
		want.Device.Fused = got.Device.Fused // the reference never is
		if !reflect.DeepEqual(got.Device, want.Device) || !reflect.DeepEqual(got.Keys, want.Keys) || !bytes.Equal(got.Challenge, want.Challenge) {
			t.Errorf("%s: got %+v, want %+v", step.Name, got, want)
		}
		compared++
	}
	if compared == 0 {
		t.Error("no request was compared")
	}
}

func TestAnotherCOSELibraryFollowsTheChainToTheRequest(t *testing.T) {
	d := bootedAs(t, 0, usual)
	var request struct {
		_       struct{} `cbor:",toarray"`
		Version int
		UDS     map[string][][]byte
		Chain   []cbor.RawMessage
		Signed  cbor.RawMessage
	}
	d.expect("the envelope", cbor.Unmarshal(d.csr(), &request), nil)
	if len(request.Chain) != 3 {
		t.Fatalf("the chain has %d items", len(request.Chain))
	}
	signer := []byte(request.Chain[0])
	for _, item := range append(request.Chain[1:], request.Signed) {
		var key cose.Key
		d.expect("the key", key.UnmarshalCBOR(signer), nil)
		verifier, err := key.Verifier()
		d.expect("its verifier", err, nil)
		var message cose.UntaggedSign1Message
		d.expect("the message", message.UnmarshalCBOR(item), nil)
		d.expect("its signature", message.Verify(nil, verifier), nil)
		var claims map[int]any
		if cbor.Unmarshal(message.Payload, &claims) == nil { // all but the last
			signer = claims[-4670552].([]byte)
		}
	}
}

func TestTheDICEChainFollowsTheBoot(t *testing.T) {
	chain := func(d *device) rkp.Chain { return d.parse(d.csr()).Chain }
	first := chain(bootedAs(t, 0, usual))
	if again := chain(bootedAs(t, 0, usual)); !reflect.DeepEqual(again, first) {
		t.Error("the same boot gave another chain")
	}
	if other := chain(bootedAs(t, 1, usual)); other.Root.String() == first.Root.String() {
		t.Error("two devices have one UDS key")
	}
	for name, c := range map[string]struct {
		change func(*wire.SetBootInfoRequest)
		mode   rkp.Mode
	}{
		"another image": {func(i *wire.SetBootInfoRequest) { i.BootHash = []byte("other") }, rkp.ModeNormal},
		"another key":   {func(i *wire.SetBootInfoRequest) { i.BootKey = []byte("other") }, rkp.ModeNormal},
		"unlocked":      {func(i *wire.SetBootInfoRequest) { i.Locked = false }, rkp.ModeDebug},
		"self-signed":   {func(i *wire.SetBootInfoRequest) { i.State = wire.BootSelfSigned }, rkp.ModeDebug},
	} {
		got := chain(bootedAs(t, 0, c.change))
		mode, _ := got.Stages[1].Mode()
		if got.Root.String() != first.Root.String() || got.Stages[1].Key.String() == first.Stages[1].Key.String() || mode != c.mode {
			t.Errorf("%s: the root is %v, the last key %v, the mode %v", name, got.Root, got.Stages[1].Key, mode)
		}
	}
}

func TestTheServerCertifiesOnlyWhatThisDeviceSigned(t *testing.T) {
	d, stranger := bootedAs(t, 0, usual), bootedAs(t, 1, usual)
	now := time.Date(2030, time.June, 1, 0, 0, 0, 0, time.UTC)
	certify := func(csr []byte) rkp.Certified {
		return must(d, rkp.CertifyRequest{CSR: csr, Now: wire.Date(now.UnixMilli())})
	}

	own, foreign := d.csr(), stranger.csr()
	certified := certify(own)
	if len(certified.Chains) != 1 || len(certified.Chains[0]) != 4 {
		t.Fatalf("got %+v", certified)
	}
	leaf, err := x509.ParseCertificate(certified.Chains[0][0].DER)
	d.expect("the certificate", err, nil)
	if public, _ := d.parse(own).Keys[0].Public(); !reflect.DeepEqual(leaf.PublicKey, public) || !leaf.NotAfter.Equal(now.AddDate(0, 0, 30)) {
		t.Errorf("it is for %v, until %v", leaf.PublicKey, leaf.NotAfter)
	}

	// Nothing signs the UDS certificates into the request, so anyone can borrow them.
	borrowed := bytes.Replace(foreign, rkp.Encode(d.parse(foreign).UDSCertificates), rkp.Encode(d.parse(own).UDSCertificates), 1)
	for want, csr := range map[string][]byte{
		"another device's":         foreign,
		"not for the root key":     borrowed,
		"signature is wrong":       bytes.Replace(own, []byte("green"), []byte("GREEN"), 1),
		"the request is malformed": own[1:],
	} {
		if got := certify(csr); got.Chains != nil || !strings.Contains(strings.Join(got.Refusals, ";"), want) {
			t.Errorf("got %q and %d chains, want %q", got.Refusals, len(got.Chains), want)
		}
	}
	d.attestation.Chains.AnyDevice = true
	d.restart()
	if got := certify(foreign); len(got.Chains) != 1 {
		t.Errorf("with AnyDevice: %q", got.Refusals)
	}
}

func TestNoRequestIsMadeOnceTheIDsAreDestroyed(t *testing.T) {
	d := bootedAs(t, 0, usual)
	must(d, wire.DestroyAttestationIDsRequest{})
	d.expect("the request", try(d, wire.GenerateCSRV2Request{}), wire.ErrProvisioningFailed)
}

func TestChainShapes(t *testing.T) {
	d := booted(t)
	chain := func(intermediate, expired bool) (parsed []*x509.Certificate) {
		d.attestation.Chains.Intermediate, d.attestation.Chains.Expired = intermediate, expired
		d.restart()
		created, _ := d.create(challenged, nil)
		for _, encoded := range created.Certificates {
			certificate, err := x509.ParseCertificate(encoded.DER)
			d.expect("a certificate", err, nil)
			parsed = append(parsed, certificate)
		}
		return parsed
	}
	root := chain(false, false)[2]
	for _, c := range []struct{ intermediate, expired bool }{{false, false}, {false, true}, {true, false}, {true, true}} {
		got := chain(c.intermediate, c.expired)
		last := len(got) - 1
		// Android's verifier expects four certificates if the one below the root has a serialNumber.
		if (len(got) == 4) != c.intermediate || (got[last-1].Subject.SerialNumber != "") != c.intermediate || !got[last].Equal(root) {
			t.Errorf("%+v: %d certificates, with %v under %v", c, len(got), got[last-1].Subject, got[last].Subject)
		}
		if expired := slices.IndexFunc(got, func(c *x509.Certificate) bool { return c.NotAfter.Year() < 9999 }); (expired == last-1) != c.expired {
			t.Errorf("%+v: certificate %d has expired", c, expired)
		}
		for i := range got {
			d.expect("a signature", got[i].CheckSignatureFrom(got[min(i+1, last)]), nil)
		}
	}
	d.attestation.NoBatchKey = true
	d.restart()
	d.expect("without a batch key", try(d, wire.GenerateKeyRequest{Params: challenged}), wire.ErrAttestationKeysNotProvisioned)
}

func TestAnOlderVersionAttestsNoNewerTag(t *testing.T) {
	d := booted(t)
	must(d, wire.SetAdditionalAttestationInfoRequest{Params: wire.Params{wire.TagModuleHash.Of([]byte("hash"))}})
	for _, c := range []struct {
		version, keyMint int32
		limit, hash      bool
	}{{3, 4, false, false}, {4, 41, false, false}, {300, 300, true, false}, {400, 400, true, true}} {
		d.attestation.Version = c.version
		d.restart()
		_, leaf := d.create(with(challenged, wire.TagUsageCountLimit.Of(5)), nil)
		got, err := wire.ParseAttestation(leaf)
		d.expect("the attestation", err, nil)
		_, limit := wire.TagUsageCountLimit.Get(got.Software)
		_, hash := wire.TagModuleHash.Get(got.Software)
		if got.Version != c.version || got.KeyMintVersion != c.keyMint || limit != c.limit || hash != c.hash {
			t.Errorf("version %d: got %+v", c.version, got)
		}
	}
}
