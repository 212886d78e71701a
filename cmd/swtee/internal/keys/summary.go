package keys

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// A Summary is a key in a few words.
type Summary struct {
	Alias     string  `json:"alias"`
	Algorithm string  `json:"algorithm"`
	Auth      string  `json:"auth"`
	Lost      bool    `json:"lost"`
	StrongBox bool    `json:"strongbox,omitempty"`
	UsesLeft  *uint32 `json:"uses_left,omitempty"`
	// Standing is empty unless keystore was asked for it, as [Describe] does.
	Standing keystore.State `json:"state,omitempty"`
}

// Describe is [Summarize], with the state that keystore finds the key in.
func Describe(ctx context.Context, keys *keystore.Client, user gatekeeper.UID, key keystore.Key) (Summary, error) {
	state, err := keys.State(ctx, user, key.Alias)
	if err != nil && !errors.Is(err, ipc.ErrUnknownOp) { // the first release cannot say
		return Summary{}, err
	}
	summary := Summarize(key)
	summary.Standing = state
	return summary, nil
}

// Summarize describes a key.
func Summarize(key keystore.Key) Summary {
	params := key.Params()
	algorithm, _ := wire.TagAlgorithm.Get(params)
	s := Summary{Alias: key.Alias, Algorithm: algorithm.String(), Auth: describeAuth(params), Lost: key.Lost}
	if curve, ok := wire.TagECCurve.Get(params); ok {
		s.Algorithm += " " + curve.String()
	} else if variant, ok := wire.TagMLDSAVariant.Get(params); ok {
		s.Algorithm = variant.String()
	} else if bits, ok := wire.TagKeySize.Get(params); ok {
		s.Algorithm += fmt.Sprint(" ", bits)
	}
	s.StrongBox = slices.ContainsFunc(key.Characteristics, func(c wire.Characteristics) bool { return c.Level == wire.LevelStrongBox })
	if limit, ok := wire.TagUsageCountLimit.Get(params); ok {
		s.UsesLeft = new(limit - min(limit, key.Uses))
	}
	return s
}

func describeAuth(params wire.Params) string {
	types, bound := wire.TagUserAuthType.Get(params)
	by := "any"
	switch {
	case !bound:
		return "none"
	case types == authtoken.Password:
		by = "password"
	case types == authtoken.Fingerprint:
		by = "fingerprint"
	}
	if seconds, timed := wire.TagAuthTimeout.Get(params); timed {
		return by + " within " + throttle.FormatDuration(time.Duration(seconds)*time.Second)
	}
	return by + " for each operation"
}

// Kind gives the algorithm, and says if the key is in the StrongBox.
func (s Summary) Kind() string {
	if s.StrongBox {
		return s.Algorithm + " in the StrongBox"
	}
	return s.Algorithm
}

// State says whether the key can still be used.
func (s Summary) State() string {
	trouble := map[keystore.State]string{
		keystore.StateNotYetValid:     "not yet valid",
		keystore.StateExpired:         "expired",
		keystore.StatePartlyExpired:   "expired for some purposes",
		keystore.StateNewerThanSystem: "newer than the system",
		keystore.StateNoStrongBox:     "the device has no StrongBox",
		keystore.StateRefused:         "refused by KeyMint: of another boot state, revoked, or bound to an application ID",
		keystore.StateUnknown:         "unknown: using it shows why",
		keystore.StateDamaged:         "damaged: `swtee key delete` removes it",
	}[s.Standing]
	switch {
	case s.Lost:
		return "lost for good"
	case trouble != "":
		return trouble
	case s.UsesLeft != nil:
		return terminal.Plural(int(*s.UsesLeft), "use") + " left"
	}
	return "ok"
}

// List summarizes each of a user's keys. The result is never nil.
func List(ctx context.Context, keys *keystore.Client, user gatekeeper.UID) ([]Summary, error) {
	aliases, err := keys.List(ctx, user)
	if err != nil {
		return nil, err
	}
	summaries := []Summary{}
	for _, alias := range aliases {
		summary, err := find(ctx, keys, user, alias)
		switch {
		case errors.Is(err, keystore.ErrNotFound): // deleted meanwhile
		case err != nil:
			return nil, err
		default:
			summaries = append(summaries, summary)
		}
	}
	return summaries, nil
}

func find(ctx context.Context, keys *keystore.Client, user gatekeeper.UID, alias string) (Summary, error) {
	key, err := keys.Get(ctx, user, alias)
	if errors.Is(err, disk.ErrDamaged) { // its own file, or that of its user's SID
		state, err := keys.State(ctx, user, alias)
		return Summary{Alias: alias, Algorithm: "unknown", Auth: "unknown", Standing: state}, err
	}
	if err != nil {
		return Summary{}, err
	}
	return Describe(ctx, keys, user, key)
}

// Enforced returns a key's parameters, by the security level that enforces them.
func Enforced(key keystore.Key) map[string][]string {
	enforced := map[string][]string{}
	for _, level := range key.Characteristics {
		name := level.Level.String()
		for _, param := range level.Params {
			enforced[name] = append(enforced[name], param.String())
		}
	}
	return enforced
}
