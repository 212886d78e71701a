package wire_test

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

func TestADescriptionIsReadWholeOrRefused(t *testing.T) {
	for name, c := range map[string]struct{ fields, want string }{
		"a digest":                    {"a505 3103 020104", "[DIGEST=SHA_2_256]"},
		"a digest by its low byte":    {"a506 3104 02020104", ""},
		"a digest by its low 32 bits": {"a509 3107 02050100000004", ""},
		"a negative size":             {"a303 0201ff", ""},
		"a flag that is false":        {"a703 010100", ""},
		"an unknown field":            {"a903 020101", ""},
		"a field that is never there": {"bf845903 040100", ""},
		"bytes after a value":         {"a305 020101 0500", ""},
	} {
		var fields []byte
		for part := range strings.FieldsSeq(c.fields) {
			fields, _ = hex.AppendDecode(fields, []byte(part))
		}
		description := append([]byte{0x30, byte(len(fields) + 5), 2, 1, 3, 0x30, byte(len(fields))}, fields...)
		_, params, err := wire.WrappedKey{Description: description}.Described()
		if (err != nil) != (c.want == "") || err == nil && fmt.Sprint(params) != c.want {
			t.Errorf("%s: got %v, %v", name, params, err)
		}
	}
}

var attested = wire.Params{
	wire.TagPurpose.Of(wire.PurposeSign), wire.TagKeySize.Of(256), wire.TagNoAuthRequired.Set(),
	wire.TagCreationDatetime.Of(-1), wire.TagAttestationIDBrand.Of([]byte("brand")), wire.TagRSAPublicExponent.Of(1 << 63),
}

func FuzzParseAttestation(f *testing.F) {
	seed := wire.Attestation{RootOfTrust: new(wire.RootOfTrust)}
	seed.Add(attested...)
	extension, err := seed.Extension()
	if err != nil {
		f.Fatal(err)
	}
	f.Add(extension.Value)
	f.Fuzz(func(t *testing.T, value []byte) {
		parse := func(value []byte) (wire.Attestation, error) {
			return wire.ParseAttestation(&x509.Certificate{Extensions: []pkix.Extension{{Id: extension.Id, Value: value}}})
		}
		parsed, err := parse(value)
		again, encodeErr := parsed.Extension()
		if _, againErr := parse(again.Value); err == nil && encodeErr == nil && againErr != nil {
			t.Errorf("%x: %v", value, againErr)
		}
	})
}

func FuzzWrappedKey(f *testing.F) {
	description, err := wire.DescribeKey(wire.FormatRaw, attested)
	seed, marshalErr := wire.WrappedKey{Description: description}.MarshalBinary()
	if err != nil || marshalErr != nil {
		f.Fatal(err, marshalErr)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var wrapped wire.WrappedKey
		if wrapped.UnmarshalBinary(data) != nil {
			return
		}
		_, params, _ := wrapped.Described()
		encoded, err := ipc.Marshal(params)
		if err != nil || ipc.Unmarshal(encoded, new(wire.Params)) != nil {
			t.Errorf("%x gave parameters that the wire refuses: %v", data, params)
		}
	})
}
