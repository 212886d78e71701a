package attestation

import (
	"bytes"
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
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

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
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, ExtraExtensions: extensions}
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
	return Inspect(certificates, nil, time.Time{})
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
	for name, file := range map[string]string{
		"PEM":                clean,
		"root first":         each(inPEM, "", 2, 1, 0),
		"shuffled, repeated": each(inPEM, "", 1, 2, 0, 1),
		"BOMs and CRLF":      "\uFEFF" + strings.ReplaceAll(each(inPEM, "\uFEFF", 0, 1, 2), "\n", "\r\n"),
		"UTF-16":             string(wide),
		"UTF-16, no BOM":     string(wide[2:]),
		"among other text":   "Caf\xe9:\n" + each(inPEM, "subject=x\n", 0, 1, 2) + "-----BEGIN PUBLIC KEY-----\nAA==\n-----END PUBLIC KEY-----",
		"indented":           strings.ReplaceAll(clean, "\n", "\n    "),
		"on one line":        strings.ReplaceAll(clean, "\n", " "),
		"in a JSON string":   string(quoted),
		"DER":                string(der),
		"DER and a newline":  string(der) + "\n",
		"base64":             base64.StdEncoding.EncodeToString(der),
		"base64 lines":       each(base64.StdEncoding.EncodeToString, "\r\n", 2, 1, 0),
		"URL-safe lines":     each(base64.RawURLEncoding.EncodeToString, "\n", 0, 1, 2),
		"a JSON array":       string(x5c),
		"hexadecimal":        "0x" + strings.ToUpper(each(hex.EncodeToString, "\n", 0, 1, 2)),
	} {
		certificates, err := ParseFile([]byte(file))
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := Inspect(certificates, nil, time.Time{}); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
	for want, file := range map[string]string{
		"empty": " \n", "not PEM, base64 or hex": "what is this?", "block 3 is cut short": clean[:len(clean)-40],
		"block 1 is not base64": strings.Replace(clean, "MI", "M!", 1), "certificate 3 is cut short": string(der[:len(der)-1]),
	} {
		if _, err := ParseFile([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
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
		"a root that was given": Inspect([]*x509.Certificate{leaf.Certificate, batch.Certificate, root.Certificate},
			[]*x509.Certificate{otherRoot.Certificate}, time.Time{}),
	} {
		if got.Valid || !strings.Contains(strings.Join(got.Problems, "; "), want) {
			t.Errorf("got %q, want %q", got.Problems, want)
		}
	}
	if got := Inspect([]*x509.Certificate{batch.Certificate, leaf.Certificate}, []*x509.Certificate{root.Certificate}, time.Time{}); !got.Valid {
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
	extension := attesting(t, wire.TagAlgorithm.Of(4), wire.TagECCurve.Of(wire.CurveP256))
	extension.Value = []byte(strings.NewReplacer(
		"\x02\x02\x01\x90", "\x02\x02\x01\xf4", // version 500
		"\xaa\x03", "\xab\x03", // field 11 in place of the curve
		"\x01\x01\xff", "\x01\x01\x01", // a boolean in BER
	).Replace(string(extension.Value)))
	got := inspect(newChain(t, extension))
	if !got.Valid || !got.Attestation.RootOfTrust.Locked || !slices.Equal(got.Attestation.Hardware, []string{"ALGORITHM=4"}) {
		t.Fatalf("got %+v", got)
	}
	for _, want := range []string{"version 500 is newer", "ALGORITHM=4 is newer", "field 11 of the hardware list is newer", "deviceLocked is 0x01"} {
		if !strings.Contains(strings.Join(got.Attestation.Remarks, "; "), want) {
			t.Errorf("%q lacks %q", got.Attestation.Remarks, want)
		}
	}
}

func FuzzChain(f *testing.F) {
	leaf, batch, root := newChain(f, attesting(f, wire.TagAttestationApplicationID.Of([]byte("\x30\x04\x31\x00\x31\x00"))))
	f.Add(slices.Concat(leaf.Raw, batch.Raw, root.Raw))
	f.Add(PEM([]wire.Certificate{{DER: root.Raw}, {DER: leaf.Raw}}))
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
		if got.Valid && (unsigned || got.Attestation == nil || len(got.Certificates) != len(certificates)) {
			t.Errorf("this is called valid: %+v", got)
		}
	})
}
