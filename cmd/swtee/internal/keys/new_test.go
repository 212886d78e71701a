package keys

import (
	"reflect"
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
)

func TestEachAlgorithmHasAUsualSize(t *testing.T) {
	for name, want := range map[string]uint32{"EC": 256, "ed25519": 256, "x25519": 256, "rsa": 2048, "aes": 256, "3des": 168, "hmac": 256} {
		params, err := NamedParams(name, "", 0)
		if got, _ := wire.TagKeySize.Get(params); got != want || err != nil {
			t.Errorf("%s: got %d bits, %v", name, got, err)
		}
	}
}

func TestACurveAndASizeMustAgree(t *testing.T) {
	for _, tc := range []struct {
		name, curve string
		bits        uint32
		want        string
	}{
		{"ec", "P-384", 256, "that of its curve"},
		{"ec", "", 100, "that of its curve"},
		{"ec", "p1", 0, "--curve takes one of"},
		{"rsa", "p256", 0, "--curve is for"},
		{"ed25519", "", 448, "is 256"},
		{"rot13", "", 0, "--algorithm takes one of"},
	} {
		if _, err := NamedParams(tc.name, tc.curve, tc.bits); !usage.Is(err) || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%+v: got %v", tc, err)
		}
	}
	if params, err := NamedParams("ec", "P-384", 384); err != nil || !wire.TagECCurve.Has(params, wire.CurveP384) {
		t.Errorf("got %v, %v", params, err)
	}
}

func TestRulesBecomeParameters(t *testing.T) {
	rules := Rules{Auth: "none", ValidFrom: new("1970-01-02"), ValidUntil: new("1970-01-03T00:00:00Z"), MaxUses: new(uint32(3))}
	got, err := rules.Apply(t.Context(), nil, 0, wire.Params{wire.TagAlgorithm.Of(wire.AlgorithmEC)})
	const day = 24 * 60 * 60 * 1000
	want := wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagActiveDatetime.Of(day),
		wire.TagOriginationExpireDatetime.Of(2 * day), wire.TagUsageExpireDatetime.Of(2 * day),
		wire.TagUsageCountLimit.Of(3), wire.TagNoAuthRequired.Set(), wire.TagAttestationChallenge.Of([]byte("swtee")),
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v\nwant %v", got, err, want)
	}
}

func TestRulesThatCannotHoldAreMistakes(t *testing.T) {
	for want, rules := range map[string]Rules{
		"for an asymmetric key": {Auth: "none", Attestation: Attestation{Challenge: Challenge{Text: new("x")}}},
		"takes a date":          {Auth: "none", ValidFrom: new("")},
		"is before":             {Auth: "none", ValidFrom: new("2031-01-01"), ValidUntil: new("2030-01-01")},
		"at least 1":            {Auth: "none", MaxUses: new(uint32(0))},
		"need --auth":           {Auth: "none", Timeout: new("1m")},
		"not both":              {Auth: "any", Timeout: new("1m"), PerOperation: true},
	} {
		if _, err := rules.Apply(t.Context(), nil, 0, UsualParams(wire.AlgorithmAES)); !usage.Is(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
