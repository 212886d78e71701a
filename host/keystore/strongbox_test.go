package keystore_test

import (
	"errors"
	"reflect"
	"testing"
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/host/swteetest"
)

func attestedKey() wire.Params {
	return wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign),
		wire.TagDigest.Of(wire.DigestSHA256), wire.TagNoAuthRequired.Set(), wire.TagAttestationChallenge.Of(nil),
	}
}

func TestWithoutAStrongBoxAnAppCanFallBack(t *testing.T) {
	d := swteetest.New(t)
	if _, err := d.Keystore.GenerateInStrongBox(t.Context(), 0, "key", attestedKey()); !errors.Is(err, wire.ErrHardwareTypeUnavailable) {
		t.Errorf("got %v", err)
	}
	if _, err := d.Keystore.Generate(t.Context(), 0, "key", attestedKey()); err != nil {
		t.Error(err)
	}
}

func TestAFullStrongBoxPrunesOnlyItsOwnOperations(t *testing.T) {
	d, ctx := swteetest.New(t, swteetest.WithSettings(settings.Settings{StrongBox: true})), t.Context()
	_, err := d.Keystore.Generate(ctx, 0, "tee", attestedKey())
	_, other := d.Keystore.GenerateInStrongBox(ctx, 0, "element", attestedKey())
	if err := errors.Join(err, other); err != nil {
		t.Fatal(err)
	}
	var operations []*keystore.Operation
	for _, alias := range []string{"tee", "element", "element", "element", "element", "element"} {
		op, err := d.Keystore.Begin(ctx, 0, alias, wire.PurposeSign, wire.Params{wire.TagDigest.Of(wire.DigestSHA256)})
		if err != nil {
			t.Fatal(err)
		}
		operations = append(operations, op)
	}
	for i, op := range operations {
		if _, err := op.Finish(ctx, nil, nil); errors.Is(err, wire.ErrInvalidOperationHandle) != (i == 1) || err != nil && i != 1 {
			t.Errorf("operation %d: %v", i, err)
		}
	}
}

func TestEachUserKeepsAProvisionedKeyUntilItIsDue(t *testing.T) {
	d := swteetest.New(t, swteetest.WithSettings(settings.Settings{Attestation: settings.Attestation{Chain: settings.ChainRemote}}))
	signerFor := func(user gatekeeper.UID) wire.Certificate {
		t.Helper()
		key, err := d.Keystore.Generate(t.Context(), user, "key", attestedKey())
		if err := errors.Join(err, d.Keystore.Delete(t.Context(), user, "key")); err != nil || len(key.Certificates) != 5 {
			t.Fatalf("got %d certificates, %v", len(key.Certificates), err)
		}
		return key.Certificates[1]
	}
	last := signerFor(0)
	if reflect.DeepEqual(signerFor(1), last) {
		t.Error("two users share one")
	}
	for _, step := range []struct {
		name    string
		do      func()
		renewed bool
	}{
		{"a reboot", d.Reboot, false},
		{"26 days", func() { d.Advance(26 * 24 * time.Hour) }, false},
		{"two more", func() { d.Advance(2 * 24 * time.Hour) }, true},
		{"deleteAllKeys", func() { _ = d.KeyMint.DeleteAllKeys(t.Context()) }, true},
	} {
		step.do()
		now := signerFor(0)
		if reflect.DeepEqual(now, last) == step.renewed {
			t.Errorf("after %s, renewed should be %t", step.name, step.renewed)
		}
		last = now
	}
}

func TestTheBatchKeyServesIfTheServerRefuses(t *testing.T) {
	boot := settings.DefaultBoot()
	boot.VendorPatchlevel = 0 // which no request may have
	for _, noBatchKey := range []bool{false, true} {
		attestation := settings.Attestation{Chain: settings.ChainRemote, NoBatchKey: noBatchKey}
		d := swteetest.New(t, swteetest.WithSettings(settings.Settings{Boot: &boot, Attestation: attestation}))
		key, err := d.Keystore.Generate(t.Context(), 0, "key", attestedKey())
		if noBatchKey && !errors.Is(err, wire.ErrAttestationKeysNotProvisioned) || !noBatchKey && len(key.Certificates) != 4 {
			t.Errorf("NoBatchKey %t: got %d certificates, %v", noBatchKey, len(key.Certificates), err)
		}
	}
}
