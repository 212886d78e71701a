package ta_test

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"encoding/binary"
	"errors"
	"math/big"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
)

type step struct {
	Step     string
	Clock    int64       `json:"set_clock_ms"`
	Request  testenv.Hex `json:"request_hex"`
	Response testenv.Hex `json:"response_hex"`
}

// noBatchKey is the one step that must differ: the reference ran without a batch
// key, and this KeyMint always has one.
const noBatchKey = "attest with no batch key"

// The runs were recorded from AOSP's reference. Given its nonce and handles,
// only blobs, key material and the product's name can differ.
func TestReferenceRunsReplay(t *testing.T) {
	var runs struct {
		AgreementKey testenv.Hex `json:"key_agreement_key_hex"`
		Scenarios    []struct {
			Name     string
			Steps    []step
			TokenKey testenv.Hex `json:"agreed_hmac_key_hex"`
		}
	}
	testenv.Vectors(t, "keymint-reference-runs.json", &runs)
	d := newDevice(t)
	d.agreementKey = [32]byte(runs.AgreementKey)
	blobs := map[string][]byte{} // ours, by the reference's
	for _, scenario := range runs.Scenarios {
		at := slices.IndexFunc(scenario.Steps, func(s step) bool { return s.Step == "getSharedSecretParameters" })
		share, err := decode[wire.Reply[wire.SharedSecretParameters]](scenario.Steps[at].Response)
		d.expect("the recorded nonce", err, nil)
		d.now, d.scripted = time.Second, share.Value.Nonce
		d.reboot()
		for i, s := range scenario.Steps {
			if s.Request == nil {
				d.now = time.Duration(s.Clock) * time.Millisecond
			} else if got, same := replay(d, s, blobs); !same {
				t.Errorf("%s, step %d (%s):\n got %x\nwant %x", scenario.Name, i, s.Step, got, []byte(s.Response))
			}
		}
		if got := d.tokenKey(); !bytes.Equal(got[:], scenario.TokenKey) {
			t.Errorf("%s: agreed on %x", scenario.Name, got)
		}
	}
}

func replay(d *device, s step, blobs map[string][]byte) (got []byte, same bool) {
	request := []byte(s.Request)
	for theirs, ours := range blobs {
		request = bytes.ReplaceAll(request, encode([]byte(theirs)), encode(ours))
	}
	if begun, err := decode[wire.Reply[wire.Begun]](s.Response); err == nil {
		d.scripted = binary.BigEndian.AppendUint64(nil, uint64(begun.Value.Handle))
	}
	got = d.mux.Reply(d.Context(), request)

	var sent envelope[ipc.Item]
	d.expect("the recorded request", ipc.Unmarshal(request, &sent), nil)
	switch sent.Number {
	case wire.GenerateKeyRequest{}.Op().Code:
		ours, err := decode[wire.Reply[wire.CreatedKey]](got)
		theirs, want := decode[wire.Reply[wire.CreatedKey]](s.Response)
		if s.Step == noBatchKey {
			return got, errors.Is(want, wire.ErrAttestationKeysNotProvisioned) && err == nil && len(ours.Value.Certificates) == 3
		}
		if want == nil {
			blobs[string(theirs.Value.Blob)] = ours.Value.Blob
		}
		return got, errors.Is(err, want) && reflect.DeepEqual(ours.Value.Characteristics, theirs.Value.Characteristics) &&
			slices.EqualFunc(ours.Value.Certificates, theirs.Value.Certificates, sameButForTheKey)
	case wire.UpgradeKeyRequest{}.Op().Code:
		ours, err := decode[wire.Reply[[]byte]](got)
		theirs, want := decode[wire.Reply[[]byte]](s.Response)
		if len(theirs.Value) > 0 {
			blobs[string(theirs.Value)] = ours.Value
		}
		return got, errors.Is(err, want) && (len(ours.Value) == 0) == (len(theirs.Value) == 0)
	case wire.FinishRequest{}.Op().Code:
		ours, err := decode[wire.Reply[[]byte]](got)
		theirs, want := decode[wire.Reply[[]byte]](s.Response)
		return got, errors.Is(err, want) && (len(ours.Value) == len(theirs.Value) || isECDSA(ours.Value) && isECDSA(theirs.Value))
	case wire.GetHardwareInfoRequest{}.Op().Code:
		info, err := decode[wire.Reply[wire.HardwareInfo]](got)
		return got, err == nil && info.Value.Level == wire.LevelTEE && !info.Value.TimestampTokenRequired
	}
	return got, bytes.Equal(got, s.Response)
}

// sameButForTheKey compares every signed byte of two certificates, the attestation's included.
func sameButForTheKey(ours, theirs wire.Certificate) bool {
	a, aErr := x509.ParseCertificate(ours.DER)
	b, bErr := x509.ParseCertificate(theirs.DER)
	return aErr == nil && bErr == nil &&
		bytes.Equal(bytes.Replace(a.RawTBSCertificate, a.RawSubjectPublicKeyInfo, b.RawSubjectPublicKeyInfo, 1), b.RawTBSCertificate)
}

// isECDSA is for signatures, whose length varies.
func isECDSA(signature []byte) bool {
	rest, err := asn1.Unmarshal(signature, new(struct{ R, S *big.Int }))
	return err == nil && len(rest) == 0
}
