package device

import (
	"reflect"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/settings"
)

func TestAProvisionedKeyFollowsAnUpdateAndIsReplacedOtherwise(t *testing.T) {
	b := withKeyMint(newBench(t))
	b.config.Settings.Attestation.Chain = settings.ChainRemote
	b.on()
	keys := keystore.New(Socket(b.config.Dir, "keystore"))
	defer keys.Close()
	signer := func(alias string) wire.Certificate {
		key, err := keys.Generate(t.Context(), 0, alias, wire.Params{
			wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256), wire.TagAttestationChallenge.Of(nil),
		})
		if err != nil || len(key.Certificates) != 5 {
			t.Fatalf("%s: got %d certificates, %v", alias, len(key.Certificates), err)
		}
		return key.Certificates[1]
	}
	last := signer("first")
	for _, step := range []struct {
		name   string
		change func(*hal.BootInfo)
		kept   bool
	}{
		{"an update", func(info *hal.BootInfo) { info.OSPatchlevel = 202606 }, true},
		{"a downgrade", func(*hal.BootInfo) {}, false},
		{"another authority", func(*hal.BootInfo) { b.config.Settings.Attestation.ExpiredIntermediate = true }, false},
		{"an unlocked bootloader", func(info *hal.BootInfo) { info.Locked, info.State = false, wire.BootUnverified }, false},
	} {
		b.bootAs(step.change)
		now := signer(step.name)
		if reflect.DeepEqual(now, last) != step.kept {
			t.Errorf("after %s, kept should be %t", step.name, step.kept)
		}
		last = now
	}
}
