package tpm

import (
	"slices"
	"testing"

	"github.com/google/go-tpm/tpm2"
)

func TestEditingTheBindingDoesNotGetPastAChangedPCR(t *testing.T) {
	c := newSwtpm(t)
	b, secret, err := Enroll(c, Options{PCRs: PCRs{7, 16}})
	check(t, err)
	wantSecret(t, c, b, secret)
	must(tpm2.PCREvent{
		PCRHandle: tpm2.AuthHandle{Handle: 7, Auth: tpm2.PasswordAuth(nil)}, EventData: tpm2.TPM2BEvent{Buffer: []byte("firmware")},
	}.Execute(c))(t)
	_, err = Derive(c, b, Options{})
	wantError(t, err, "PCR 7 has changed", "firmware")

	for _, b.PCRs = range []pcrValues{nil, must(ReadPCRs(c, PCRs{7, 16}))(t)} {
		_, err = Derive(c, b, Options{})
		wantError(t, err, errKeyCheck.Error(), "binding")
	}
	b.PCRs = pcrValues{pcrCount: b.Salt}
	_, err = Derive(c, b, Options{})
	wantError(t, err, "its pcrs is not valid", "restore")
	wantNoHandles(t, c)
}

func FuzzParsePCRs(f *testing.F) {
	for _, text := range []string{"0,2,7", "7, 7,0", "", "24", "-1", "0,"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		pcrs, err := ParsePCRs(text)
		if err != nil {
			return
		}
		pcrs.selection() // panics if one is out of range
		if again := must(ParsePCRs(pcrs.String()))(t); !slices.Equal(again, pcrs) || !slices.IsSorted(pcrs) {
			t.Fatalf("%q was read as %v, then as %v", text, pcrs, again)
		}
	})
}
