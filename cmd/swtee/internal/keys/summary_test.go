package keys

import (
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/tee/authtoken"
)

func TestASummarySaysWhatReleasesAKeyAndWhatIsLeftOfIt(t *testing.T) {
	password := wire.TagUserAuthType.Of(authtoken.Password)
	for _, tc := range []struct {
		params      wire.Params
		lost        bool
		auth, state string
	}{
		{nil, false, "none", "ok"},
		{wire.Params{password}, true, "password for each operation", "lost for good"},
		{wire.Params{password, wire.TagAuthTimeout.Of(300)}, false, "password within 5m", "ok"},
		{wire.Params{wire.TagUsageCountLimit.Of(3)}, false, "none", "1 use left"},
		{wire.Params{wire.TagUsageCountLimit.Of(1)}, false, "none", "0 uses left"},
	} {
		got := Summarize(keystore.Key{Characteristics: []wire.Characteristics{{Params: tc.params}}, Uses: 2, Lost: tc.lost})
		if got.Auth != tc.auth || got.State() != tc.state {
			t.Errorf("%v: got %q and %q", tc.params, got.Auth, got.State())
		}
	}
}
