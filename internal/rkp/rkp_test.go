package rkp

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"strings"
	"testing"

	"github.com/veraison/go-cose"
)

// A draft is a request before it is signed, for a test to spoil.
type draft struct {
	Request
	claims  []Claims
	signers []ed25519.PrivateKey // of each stage, and then of the request
}

func testKey(seed byte) (ed25519.PrivateKey, Key) {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return private, Ed25519Key(private.Public().(ed25519.PublicKey))
}

func newDraft() *draft {
	uds, root := testKey(0)
	d := &draft{signers: []ed25519.PrivateKey{uds}, Request: Request{Chain: Chain{Root: root}, Type: "keymint", Keys: []Key{root}, Device: DeviceInfo{
		Brand: "b", Manufacturer: "m", Product: "p", Model: "m", Device: "d", BootState: "green", BootloaderState: "locked",
		BootHash: []byte{1}, OSVersion: new("16"), SystemPatchLevel: 202512, BootPatchLevel: 20251205, VendorPatchLevel: 20251205,
		SecurityLevel: "tee", Fused: new(uint32(1)),
	}}}
	configuration := Encode(map[int]any{-70002: "stage", -70005: 1, -71000: "a vendor's"})
	for i, names := range [][2]string{{"rom", "first"}, {"first", "second"}} {
		private, public := testKey(byte(i + 1))
		d.signers = append(d.signers, private)
		d.claims = append(d.claims, Claims{
			Issuer: names[0], Subject: names[1], SubjectKey: Encode(public), KeyUsage: []byte{KeyCertSign}, Profile: Android16,
			CodeHash: make([]byte, 32), AuthorityHash: make([]byte, 32), Mode: Encode([]byte{1}),
			Configuration: configuration, ConfigurationHash: digest(32, configuration),
		})
	}
	return d
}

func (d *draft) sign() []byte {
	for i, claims := range d.claims {
		d.Chain.Stages = append(d.Chain.Stages, Stage{Certificate: Sign(d.signers[i], Encode(claims))})
	}
	return d.Sign(d.signers[len(d.signers)-1])
}

// certifyUDS gives the request certificates for the key with that seed.
func (d *draft) certifyUDS(t *testing.T, seed byte) {
	ca, _ := testKey(9)
	subject, _ := testKey(seed)
	root := &x509.Certificate{Subject: pkix.Name{CommonName: "root"}, IsCA: true, BasicConstraintsValid: true}
	d.UDSCertificates = map[string][]Bytes{"maker": {
		must(x509.CreateCertificate(rand.Reader, root, root, ca.Public(), ca))(t),
		must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, root, subject.Public(), ca))(t),
	}}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func verdict(data []byte, anyMode bool) string {
	request, err := Parse(data)
	if err != nil {
		return err.Error()
	}
	return strings.Join(request.Check(anyMode), "; ")
}

func TestEachBrokenRuleIsNamed(t *testing.T) {
	stranger, _ := testKey(7)
	for want, spoil := range map[string]func(*draft){
		"stage 1: its signature is wrong":     func(d *draft) { d.signers[0] = stranger },
		"stage 2: its signature is wrong":     func(d *draft) { d.signers[1] = stranger },
		"signed data: its signature is wrong": func(d *draft) { d.signers[2] = d.signers[0] },
		"not the subject of the stage before": func(d *draft) { d.claims[1].Issuer = "rom" },
		"repeats an earlier stage's":          func(d *draft) { d.claims[1].Subject = "first" },
		"its key is the root's":               func(d *draft) { d.claims[1].SubjectKey = Encode(d.Chain.Root) },
		"lacks an issuer":                     func(d *draft) { d.claims[0].Issuer = "" },
		"profile is older":                    func(d *draft) { d.claims[1].Profile = Android15 },
		`profile is "android.99"`:             func(d *draft) { d.claims[1].Profile = "android.99" },
		"not keyCertSign alone":               func(d *draft) { d.claims[1].KeyUsage = []byte{0, KeyCertSign} },
		"code hash does not have":             func(d *draft) { d.claims[1].CodeHash = nil },
		"hashes differ in size":               func(d *draft) { d.claims[0].AuthorityHash = make([]byte, 64) },
		"not that of its descriptor":          func(d *draft) { d.claims[1].ConfigurationHash = make([]byte, 32) },
		"no security version":                 func(d *draft) { d.claims[1].Configuration = Encode(Configuration{Name: "x"}) },
		"reserved label":                      func(d *draft) { d.claims[1].Configuration = Encode(map[int]int{-70100: 1}) },
		"mode is debug":                       func(d *draft) { d.claims[1].Mode = Encode([]byte{2}) },
		"is not one byte":                     func(d *draft) { d.claims[1].Mode = Encode(1) },
		"its private half":                    func(d *draft) { d.Chain.Root.Private = Encode([]byte{1}) },
		"not a key and 1 to 32":               func(d *draft) { d.claims = nil },
		"challenge has 65 bytes":              func(d *draft) { d.Challenge = make([]byte, 65) },
		`type "other"`:                        func(d *draft) { d.Type = "other" },
		"no brand":                            func(d *draft) { d.Device.Brand = "" },
		`vb_state is "red"`:                   func(d *draft) { d.Device.BootState = "red" },
		"all zeros":                           func(d *draft) { d.Device.BootHash = make([]byte, 32) },
		"no os_version":                       func(d *draft) { d.Device.OSVersion = nil },
		"fused":                               func(d *draft) { d.Device.Fused = nil },
		"boot_patch_level is 20250231":        func(d *draft) { d.Device.BootPatchLevel = 20250231 },
		"is a test key":                       func(d *draft) { d.Keys[0].TestMark = Encode(nil) },
		"not a point on P-256": func(d *draft) {
			d.Keys[0] = Key{Type: 2, Algorithm: -7, Curve: 1, X: make([]byte, 32), Y: make([]byte, 32)}
		},
		"not for the root key of the DICE chain": func(d *draft) { d.certifyUDS(t, 7) },
		"number 2: x509: Ed25519 verification": func(d *draft) {
			d.certifyUDS(t, 0)
			last := d.UDSCertificates["maker"][1]
			last[len(last)-40] ^= 1
		},
		"repeats the key before it": func(d *draft) {
			d.certifyUDS(t, 0)
			chain := d.UDSCertificates["maker"]
			d.UDSCertificates["maker"] = []Bytes{chain[0], chain[0], chain[1]}
		},
	} {
		d := newDraft()
		spoil(d)
		if got := verdict(d.sign(), false); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestWhatAndroidAllowsPasses(t *testing.T) {
	for name, change := range map[string]func(*draft){
		"as it is":         func(*draft) {},
		"UDS certificates": func(d *draft) { d.certifyUDS(t, 0) },
		"a StrongBox":      func(d *draft) { d.Device.SecurityLevel, d.Device.OSVersion = "strongbox", nil },
		"an old ROM": func(d *draft) {
			rom := &d.claims[0]
			rom.Profile, rom.Mode, rom.KeyUsage, rom.Configuration, rom.AuthorityHash = "", Encode(2), []byte{0, KeyCertSign}, []byte("its own"), []byte{1}
		},
		"a degenerate chain": func(d *draft) {
			d.claims, d.signers = []Claims{{Issuer: "i", Subject: "s", SubjectKey: Encode(d.Chain.Root), KeyUsage: []byte{KeyCertSign}}}, d.signers[:1]
		},
	} {
		d := newDraft()
		change(d)
		if got := verdict(d.sign(), false); got != "" {
			t.Errorf("%s: %s", name, got)
		}
	}
	debug := newDraft()
	debug.claims[1].Mode = Encode([]byte{2})
	if got := verdict(debug.sign(), true); got != "" {
		t.Errorf("any mode: %s", got)
	}
	withFingerprint := append(newDraft().sign(), Encode(map[string]string{"fingerprint": "x"})...)
	withFingerprint[0]++ // the array's length
	if got := verdict(withFingerprint, false); got != "" {
		t.Errorf("as rkpd sends it: %s", got)
	}
}

func TestECDSAFromAnotherCOSELibraryVerifies(t *testing.T) {
	for algorithm, curve := range map[cose.Algorithm]elliptic.Curve{cose.AlgorithmES256: elliptic.P256(), cose.AlgorithmES384: elliptic.P384()} {
		private := must(ecdsa.GenerateKey(curve, rand.Reader))(t)
		headers := cose.Headers{Protected: cose.ProtectedHeader{cose.HeaderLabelAlgorithm: algorithm}}
		signed := must(cose.Sign1Untagged(rand.Reader, must(cose.NewSigner(algorithm, private))(t), headers, []byte("payload"), nil))(t)
		point := must(private.PublicKey.Bytes())(t)[1:]
		var key Key
		if err := decode(must(must(cose.NewKeyEC2(algorithm, point[:len(point)/2], point[len(point)/2:], nil))(t).MarshalCBOR())(t), &key); err != nil {
			t.Fatal(err)
		}
		message := must(ParseMessage(signed))(t)
		if err := message.verify(key); err != nil {
			t.Errorf("%v: %v", algorithm, err)
		}
		message.Payload[0] ^= 1
		if message.verify(key) == nil {
			t.Errorf("%v: an altered payload verifies", algorithm)
		}
	}
}

func TestNoByteOfARequestCanChangeUnnoticed(t *testing.T) {
	good := newDraft().sign()
	for i := range good {
		altered := bytes.Clone(good)
		altered[i] ^= 1 << (i % 8)
		if verdict(altered, false) == "" {
			t.Errorf("byte %d can change", i)
		}
		if verdict(good[:i], false) == "" {
			t.Errorf("the first %d bytes pass", i)
		}
	}
}

func FuzzRequest(f *testing.F) {
	good := newDraft().sign()
	f.Add(good)
	want := must(Parse(good))(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		request, err := Parse(data)
		if err != nil || request.Check(false) != nil || request.Chain.Root.String() != want.Chain.Root.String() {
			return
		}
		if !bytes.Equal(request.signed.Payload, want.signed.Payload) {
			t.Errorf("a request that the key did not sign passes: %x", data)
		}
	})
}
