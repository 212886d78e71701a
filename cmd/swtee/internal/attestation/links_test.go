package attestation

import (
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/host/swteetest"
)

func TestAnMLDSASignatureIsChecked(t *testing.T) {
	boot := settings.DefaultBoot()
	boot.HALVersion = 500
	d := swteetest.New(t, swteetest.WithSettings(settings.Settings{Boot: &boot}))
	key, err := d.Keystore.Generate(t.Context(), 0, "self-signed", wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmMLDSA), wire.TagMLDSAVariant.Of(wire.MLDSA65), wire.TagPurpose.Of(wire.PurposeSign),
	})
	if err != nil {
		t.Fatal(err)
	}
	der := key.Certificates[0].DER
	for _, wantGood := range []bool{true, false} {
		file, err := ParseFile(der)
		if err != nil {
			t.Fatal(err)
		}
		if got := Inspect(file, nil, time.Time{}).Certificates[0].Signature; (got == "good") != wantGood {
			t.Errorf("the signature is %s", got)
		}
		der[len(der)-100] ^= 1
	}
}
