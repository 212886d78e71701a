package swteetest_test

import (
	"bytes"
	"crypto/x509"
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/host/swteetest"
	"github.com/swtee/swtee/tee/authtoken"
)

func expect(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestARebootWithOtherSettingsKeepsTheSystemsVersion(t *testing.T) {
	d, pin := swteetest.New(t), locksettings.PIN("1234")
	d.RebootSet("boot.os_patch_level=202606")
	expect(t, d.LockSettings.Set(t.Context(), 0, pin), nil)
	d.RebootWith(settings.Settings{StrongBox: true})
	_, err := d.LockSettings.Unlock(t.Context(), 0, pin)
	expect(t, err, nil)
}

func TestPowerCutsCanBeSweptUntilOneNoLongerStrikes(t *testing.T) {
	d, pin := swteetest.New(t), locksettings.PIN("1234")
	expect(t, d.LockSettings.Set(t.Context(), 0, pin), nil)
	for nth := 1; ; nth++ {
		d.BreakWrite(deviceclient.CutPower, nth)
		_, err := d.LockSettings.Unlock(t.Context(), 0, pin)
		fault := d.Status().Faults[nth-1]
		if (fault.Struck == 1) != (err != nil) || fault.Armed != (err == nil) {
			t.Fatalf("write %d: %+v, and %v", nth, fault, err)
		}
		if fault.Armed {
			if nth != 5 {
				t.Errorf("an unlock made %d writes", nth-1)
			}
			return
		}
	}
}

func TestAKeyIsAttestedAsAnAppsAtADateAndNeedsAFingerAndAConfirmation(t *testing.T) {
	date, pin, ctx := time.Date(2019, 5, 1, 0, 0, 0, 0, time.UTC), locksettings.PIN("1234"), t.Context()
	d := swteetest.New(t, swteetest.WithDate(date))
	expect(t, d.LockSettings.Set(ctx, 0, pin), nil)
	d.EnrollFinger(0, "thumb", pin)
	params, err := d.Keystore.Binding(ctx, 0, authtoken.Fingerprint, time.Minute)
	expect(t, err, nil)
	app := wire.AppID{Packages: []wire.AppPackage{{Name: "com.example.pay", Version: 7}}, Signers: [][]byte{bytes.Repeat([]byte{1}, 32)}}
	digest := wire.TagDigest.Of(wire.DigestSHA256)
	key, err := d.Keystore.Generate(ctx, 0, "pay", append(params,
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign), digest,
		wire.TagAttestationChallenge.Of([]byte("nonce")), app.Param(), wire.TagTrustedConfirmationRequired.Set()))
	expect(t, err, nil)

	leaf, err := x509.ParseCertificate(key.Certificates[0].DER)
	expect(t, err, nil)
	attested, err := wire.ParseAttestation(leaf)
	expect(t, err, nil)
	made, _ := wire.TagCreationDatetime.Get(attested.Software)
	if got, err := attested.AppID(); !reflect.DeepEqual(got, app) || !made.Time().Equal(date) {
		t.Errorf("attested as %+v at %v: %v", got, made.Time(), err)
	}

	_, err = d.Fingerprintd.Touch(ctx, 0, "thumb")
	expect(t, err, nil)
	d.Confirm([]byte("pay 5"))
	for _, want := range []error{nil, wire.ErrNoUserConfirmation} {
		op, err := d.Keystore.Begin(ctx, 0, "pay", wire.PurposeSign, wire.Params{digest})
		expect(t, err, nil)
		_, err = op.Finish(ctx, []byte("pay 5"), nil)
		expect(t, err, want)
	}
}
