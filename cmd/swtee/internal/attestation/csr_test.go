package attestation

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"testing"

	"github.com/swtee/swtee/host/swteetest"
)

func TestARequestReadsTheSameHoweverItIsSaved(t *testing.T) {
	request, err := GenerateCSR(t.Context(), swteetest.New(t).KeyMint, 2, []byte{0, 0xff})
	if err != nil {
		t.Fatal(err)
	}
	if report, err := InspectCSR(request, false); err != nil || !report.Valid || report.Challenge != "00ff" || len(report.Keys) != 2 {
		t.Errorf("got %+v, %v", report, err)
	}
	text := base64.StdEncoding.EncodeToString(request)
	for name, file := range map[string]string{
		"CBOR":               string(request),
		"base64 with a BOM":  "\uFEFF" + text[:70] + "\r\n" + text[70:] + "\r\n",
		"URL-safe base64":    base64.RawURLEncoding.EncodeToString(request),
		"hexadecimal":        fmt.Sprintf("% X\n", request),
		"diagnostic":         fmt.Sprintf("h'%x'", request),
		"PEM":                "-----BEGIN CERTIFICATE REQUEST-----\n" + text + "\n-----END CERTIFICATE REQUEST-----\n",
		"the factory's JSON": fmt.Sprintf("\uFEFF{\"build_fingerprint\":\"x\",\"csr\":%q}\r\n", text),
		"our JSON":           fmt.Sprintf(`{"result": "ok", "output": %q}`, text),
	} {
		if got, err := ExtractCSRs([]byte(file)); err != nil || len(got) != 1 || !bytes.Equal(got[0], request) {
			t.Errorf("%s: got %.20x, %v", name, got, err)
		}
	}
	record := fmt.Sprintf(`{"csr":%q,"name":"default"}`, text)
	for name, file := range map[string]string{
		"CBOR":         string(request) + string(request),
		"base64 lines": text + "\n" + text + "\n",
		"JSON lines":   record + "\r\n" + record + "\r\n",
		"a JSON array": "[" + record + ", " + record + "]",
	} {
		if got, err := ExtractCSRs([]byte(file)); err != nil || len(got) != 2 || !bytes.Equal(got[0], request) || !bytes.Equal(got[1], request) {
			t.Errorf("two in %s: got %.20x, %v", name, got, err)
		}
	}
}
