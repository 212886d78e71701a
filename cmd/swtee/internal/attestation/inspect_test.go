package attestation

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/fxamacker/cbor/v2"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// A holder is a certificate and its private key.
type holder struct {
	*x509.Certificate
	key ed25519.PrivateKey
}

// issue makes a root if h is the zero holder.
func (h holder) issue(t testing.TB, name string, extensions ...pkix.Extension) holder {
	public, private, keyErr := ed25519.GenerateKey(nil)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: name}, ExtraExtensions: extensions}
	if h.key == nil {
		h = holder{template, private}
	}
	der, createErr := x509.CreateCertificate(rand.Reader, template, h.Certificate, public, h.key)
	certificate, err := x509.ParseCertificate(der)
	if err := errors.Join(keyErr, createErr, err); err != nil {
		t.Fatal(err)
	}
	return holder{certificate, private}
}

func attesting(t testing.TB, params ...wire.Param) pkix.Extension {
	extension, err := wire.Attestation{Version: 400, Hardware: params, RootOfTrust: &wire.RootOfTrust{Locked: true}}.Extension()
	if err != nil {
		t.Fatal(err)
	}
	return extension
}

func newChain(t testing.TB, extension pkix.Extension) (leaf, batch, root holder) {
	root = holder{}.issue(t, "root")
	batch = root.issue(t, "batch")
	return batch.issue(t, "key", extension), batch, root
}

func inspect(holders ...holder) Inspection {
	var certificates []*x509.Certificate
	for _, h := range holders {
		certificates = append(certificates, h.Certificate)
	}
	return Inspect(File{Certificates: certificates}, nil, time.Time{})
}

func TestAChainReadsTheSameHoweverItIsSaved(t *testing.T) {
	leaf, batch, root := newChain(t, attesting(t))
	want, list := inspect(leaf, batch, root), [][]byte{leaf.Raw, batch.Raw, root.Raw}
	if !want.Valid {
		t.Fatal(want.Problems)
	}
	each := func(encode func([]byte) string, separator string, order ...int) string {
		var parts []string
		for _, i := range order {
			parts = append(parts, encode(list[i]))
		}
		return strings.Join(parts, separator)
	}
	inPEM := func(der []byte) string { return string(PEM([]wire.Certificate{{DER: der}})) }
	clean, der := each(inPEM, "", 0, 1, 2), bytes.Join(list, nil)
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + clean)) {
		wide = binary.LittleEndian.AppendUint16(wide, unit)
	}
	x5c, _ := json.Marshal(list)
	quoted, _ := json.Marshal(clean)
	inBase64 := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	logged := func(prefix, text string) (log string) {
		for line := range strings.Lines(text) {
			log += fmt.Sprintf(prefix, len(log)) + line
		}
		return log
	}
	webAuthn, _ := cbor.Marshal(map[string]any{"fmt": "android-key", "attStmt": map[string]any{"x5c": list}})
	pkiPath, _ := asn1.Marshal(asn1.RawValue{Tag: asn1.TagSequence, IsCompound: true, Bytes: slices.Concat(root.Raw, batch.Raw, leaf.Raw)})
	split := func(der []byte) string { // a log's limit on a line falls into the signature
		text := inBase64(string(der))
		return "D/Attest: " + text[:len(text)-40] + "\nD/Attest: " + text[len(text)-40:]
	}
	for name, file := range map[string]string{
		"WebAuthn":              string(webAuthn),
		"a WebAuthn credential": fmt.Sprintf(`{"id":"x","response":{"attestationObject":%q}}`, base64.RawURLEncoding.EncodeToString(webAuthn)),
		"PkiPath":               string(pkiPath),
		"under a JSON key":      fmt.Sprintf(`{"alg": "ES256", "x5c": %s}`, strings.ReplaceAll(string(x5c), "/", `\/`)),
		"a JWT":                 base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"x5c":%s}`, x5c)) + ".e30.c2ln",
		"base64 twice":          each(func(der []byte) string { return inBase64(inBase64(string(der))) }, ",", 0, 1, 2),
		"PEM in base64 thrice":  inBase64(inBase64(inBase64(clean))),
		"hex in base64":         inBase64(hex.EncodeToString(der)),
		"a form":                "chain=" + url.QueryEscape(url.QueryEscape(string(x5c))),
		"XML":                   "<chain>" + strings.ReplaceAll(clean, "\n", "&#xD;&#10;") + "</chain>",
		"logcat":                logged("01-02 10:00:00.%03d  1234  1234 D Attest  : ", clean),
		"logcat, among others":  strings.ReplaceAll(logged("D/Attest( %d): ", clean), "\n", "\nI/Other(9): tick tock\n"),
		"another log":           logged("2026-01-02T10:00:%02dZ INFO attest ", clean),
		"long lines cut":        each(split, "\n", 0, 1, 2),
		"source code":           `"` + strings.ReplaceAll(clean, "\n", "\\n\" +\n    \"") + `"`,
		"a C array":             each(func(der []byte) string { return fmt.Sprintf("{% #x}", der) }, "\n", 0, 1, 2),
		"an array of numbers":   each(func(der []byte) string { return fmt.Sprintf("%d", der) }, "\n", 0, 1, 2),
		"Python's bytes":        each(pythonBytes, ", ", 0, 1, 2),
		"PEM":                   clean,
		"root first":            each(inPEM, "", 2, 1, 0),
		"shuffled, repeated":    each(inPEM, "", 1, 2, 0, 1),
		"BOMs and CRLF":         "\uFEFF" + strings.ReplaceAll(each(inPEM, "\uFEFF", 0, 1, 2), "\n", "\r\n"),
		"UTF-16":                string(wide),
		"UTF-16, no BOM":        string(wide[2:]),
		"among other text":      "Caf\xe9:\n" + each(inPEM, "subject=x\n", 0, 1, 2) + "-----BEGIN PUBLIC KEY-----\nAA==\n-----END PUBLIC KEY-----",
		"indented":              strings.ReplaceAll(clean, "\n", "\n    "),
		"on one line":           strings.ReplaceAll(clean, "\n", " "),
		"in a JSON string":      string(quoted),
		"DER":                   string(der),
		"DER and a newline":     string(der) + "\n",
		"base64":                base64.StdEncoding.EncodeToString(der),
		"base64 lines":          each(base64.StdEncoding.EncodeToString, "\r\n", 2, 1, 0),
		"URL-safe lines":        each(base64.RawURLEncoding.EncodeToString, "\n", 0, 1, 2),
		"a JSON array":          string(x5c),
		"hexadecimal":           "0x" + strings.ToUpper(each(hex.EncodeToString, "\n", 0, 1, 2)),
	} {
		certificates, err := ParseFile([]byte(file))
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := Inspect(File{Certificates: certificates.Certificates}, nil, time.Time{}); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
	for want, file := range map[string]string{
		"empty": " \n", "has no certificate": "what is this?", "4 layers": inBase64(inBase64(inBase64(inBase64(clean)))), "block 3 is cut short": clean[:len(clean)-40],
		"block 1 is not base64": strings.Replace(clean, "MI", "M!", 1), fmt.Sprint("byte ", len(der)-len(root.Raw), " is cut short"): string(der[:len(der)-1]),
		"too long to search": strings.Repeat(string(leaf.Raw[:20]), 50000),
	} {
		if _, err := ParseFile([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func pythonBytes(data []byte) string {
	text := "b'"
	for _, c := range data {
		if c < ' ' || c > '~' {
			text += fmt.Sprintf(`\x%02x`, c)
		} else {
			text += strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(string(c))
		}
	}
	return text + "'"
}

func TestEachCertificateSaysWhereItWasFound(t *testing.T) {
	leaf, _, _ := newChain(t, attesting(t))
	once := base64.StdEncoding.EncodeToString(leaf.Raw)
	file, err := ParseFile(fmt.Appendf(nil, "{\n\"chain\": [%q]}", base64.StdEncoding.EncodeToString([]byte(once))))
	if err != nil {
		t.Fatal(err)
	}
	if got := Inspect(file, nil, time.Time{}).Certificates[0].Found; got != `line 2, under "chain", in base64, in base64` {
		t.Errorf("got %q", got)
	}
}

// resigned changes what a certificate says, without changing a length.
func (h holder) resigned(t *testing.T, der []byte, old, changed string) []byte {
	var c struct {
		Signed, Algorithm asn1.RawValue
		Signature         asn1.BitString
	}
	if _, err := asn1.Unmarshal(der, &c); err != nil || !bytes.Contains(c.Signed.FullBytes, []byte(old)) {
		t.Fatalf("%q is not in the certificate (%v)", old, err)
	}
	c.Signed.FullBytes = bytes.Replace(c.Signed.FullBytes, []byte(old), []byte(changed), 1)
	signature, err := crypto.SignMessage(h.key, rand.Reader, c.Signed.FullBytes, crypto.Hash(0))
	c.Signature = asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}
	der, marshalErr := asn1.Marshal(c)
	if err != nil || marshalErr != nil {
		t.Fatal(err, marshalErr)
	}
	return der
}

func TestASlipInAFieldThatIsNotNeededIsARemark(t *testing.T) {
	_, batch, root := newChain(t, attesting(t))
	other := pkix.Extension{Id: asn1.ObjectIdentifier{2, 5, 29, 99}, Critical: true, Value: []byte{0}}
	leaf := batch.issue(t, "name", attesting(t), other)
	for slip, change := range map[string][2]string{
		"a CRL extension of one byte": {"\x55\x1d\x63", "\x55\x1d\x1f"},
		"a BOOLEAN of 01":             {"\x63\x01\x01\xff", "\x63\x01\x01\x01"},
		"an unprintable name":         {"name", "n@m\xe9"},
		"a negative serial":           {"\x02\x01\x02\x02\x01\x01", "\x02\x01\x02\x02\x01\x81"},
	} {
		der := batch.resigned(t, leaf.Raw, change[0], change[1])
		file, err := ParseFile(slices.Concat(der, batch.Raw, root.Raw))
		if err != nil {
			t.Fatalf("%s: %v", slip, err)
		}
		if got := Inspect(file, nil, time.Time{}); !got.Valid || len(got.Remarks) != 1 {
			t.Errorf("%s: got %+v", slip, got)
		}
		der[len(der)-1] ^= 1
		if file, _ = ParseFile(slices.Concat(der, batch.Raw, root.Raw)); Inspect(file, nil, time.Time{}).Valid {
			t.Errorf("%s hides a wrong signature", slip)
		}
	}
}

func TestWhatIsWrongWithAChainIsNamed(t *testing.T) {
	leaf, batch, root := newChain(t, attesting(t, wire.TagPurpose.Of(wire.PurposeSign)))
	_, otherBatch, otherRoot := newChain(t, attesting(t))
	for want, got := range map[string]Inspection{
		"signature of certificate 1 is wrong": inspect(leaf, otherBatch, otherRoot),
		"signature of certificate 2 is wrong": inspect(leaf, batch, otherRoot),
		`"CN=root", is missing`:               inspect(leaf, batch),
		"is not part of the chain":            inspect(leaf, batch, root, otherRoot),
		"has no attestation":                  inspect(batch, root),
		"not an ATTEST_KEY":                   inspect(leaf.issue(t, "key", attesting(t)), leaf, batch, root),
		"malformed attestation":               inspect(batch.issue(t, "key", pkix.Extension{Id: attesting(t).Id, Value: asn1.NullBytes}), batch, root),
		"a root that was given": Inspect(File{Certificates: []*x509.Certificate{leaf.Certificate, batch.Certificate, root.Certificate}},
			[]*x509.Certificate{otherRoot.Certificate}, time.Time{}),
	} {
		if got.Valid || !strings.Contains(strings.Join(got.Problems, "; "), want) {
			t.Errorf("got %q, want %q", got.Problems, want)
		}
	}
	if got := Inspect(File{Certificates: []*x509.Certificate{batch.Certificate, leaf.Certificate}}, []*x509.Certificate{root.Certificate}, time.Time{}); !got.Valid {
		t.Errorf("with the root given apart: %q", got.Problems)
	}
}

func TestKeysOfOneNameAreOrderedByTheirSignatures(t *testing.T) {
	signer, batch, root := newChain(t, attesting(t, wire.TagPurpose.Of(wire.PurposeAttestKey)))
	leaf := signer.issue(t, "key", attesting(t, wire.TagPurpose.Of(wire.PurposeSign)))
	if got := inspect(signer, root, leaf, batch); !got.Valid || !slices.Contains(got.Attestation.Hardware, "PURPOSE=SIGN") {
		t.Errorf("got %+v", got)
	}
}

func TestWhatIsNewerOrOddIsShownAsSuch(t *testing.T) {
	extension := attesting(t, wire.TagAlgorithm.Of(5), wire.TagECCurve.Of(wire.CurveP256))
	extension.Value = []byte(strings.NewReplacer(
		"\x02\x02\x01\x90", "\x02\x02\x02\x58", // version 600
		"\xaa\x03", "\xac\x03", // field 12 in place of the curve
		"\x01\x01\xff", "\x01\x01\x01", // a boolean in BER
	).Replace(string(extension.Value)))
	got := inspect(newChain(t, extension))
	if !got.Valid || !got.Attestation.RootOfTrust.Locked || !slices.Equal(got.Attestation.Hardware, []string{"ALGORITHM=5"}) {
		t.Fatalf("got %+v", got)
	}
	for _, want := range []string{"version 600 is newer", "ALGORITHM=5 is newer", "field 12 of the hardware list is newer", "deviceLocked is 0x01"} {
		if !strings.Contains(strings.Join(got.Attestation.Remarks, "; "), want) {
			t.Errorf("%q lacks %q", got.Attestation.Remarks, want)
		}
	}
}

func FuzzChain(f *testing.F) {
	leaf, batch, root := newChain(f, attesting(f, wire.TagAttestationApplicationID.Of([]byte("\x30\x04\x31\x00\x31\x00"))))
	f.Add(slices.Concat(leaf.Raw, batch.Raw, root.Raw))
	f.Add(PEM([]wire.Certificate{{DER: root.Raw}, {DER: leaf.Raw}}))
	f.Add(fmt.Appendf(nil, "D/A: {\"x\": \"%x\"}\nD/A: %v", leaf.Raw, root.Raw))
	f.Add(bytes.Replace(leaf.Raw, []byte("key"), []byte("k@y"), 1))
	f.Fuzz(func(t *testing.T, file []byte) {
		certificates, err := ParseFile(file)
		if err != nil {
			return
		}
		got := Inspect(certificates, nil, time.Time{})
		if _, err := json.Marshal(got); err != nil {
			t.Error(err)
		}
		unsigned := slices.ContainsFunc(got.Certificates, func(c Certificate) bool { return c.Signature != "good" })
		if got.Valid && (unsigned || got.Attestation == nil || len(got.Certificates) != len(certificates.Certificates)) {
			t.Errorf("this is called valid: %+v", got)
		}
	})
}
