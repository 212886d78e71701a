package device

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	fixedName    = "settings"
	fixedVersion = 1
)

// fixed are the settings that a device keeps for life, in secure storage. If
// they could be changed, editing a file would shorten a wait.
type fixed struct {
	Gatekeeper, Weaver, Fingerprint throttle.Policy
	TokenKeyHolders                 []ipc.UUID // besides the built-in authenticators
}

// loadFixed reads the fixed settings and holds the chosen ones against them. On a
// device that is being made, it fixes the chosen ones.
func loadFixed(ctx context.Context, files *securestorage.Client, chosen settings.Settings, making bool) (fixed, error) {
	if err := checkPolicies(chosen); err != nil {
		return fixed{}, err
	}
	data, err := files.Read(ctx, fixedName)
	if errors.Is(err, securestorage.ErrNotFound) {
		if !making {
			return fixed{}, ipc.WithHint(errors.New("secure storage is empty: a factory reset was cut short, or rpmb.img is an old copy"),
				"put back the newest rpmb.img; if it was a reset, run `swtee reset` again")
		}
		return saveFixed(ctx, files, chosen)
	}
	if err != nil {
		return fixed{}, err
	}
	var f fixed
	if err := ipc.UnmarshalVersioned(data, fixedVersion, &f); err != nil {
		return fixed{}, fmt.Errorf("the device's fixed settings: %w", err)
	}
	return f, f.allows(chosen)
}

func saveFixed(ctx context.Context, files *securestorage.Client, chosen settings.Settings) (fixed, error) {
	f := fixed{throttle.Android16(), throttle.Android16(), settings.DefaultFingerprint(), grantedTokenKey(chosen)}
	for _, limiter := range f.limiters(chosen) {
		if limiter.chosen != nil {
			*limiter.fixed = *limiter.chosen
		}
	}
	data, err := ipc.MarshalVersioned(fixedVersion, f)
	if err != nil {
		return fixed{}, err
	}
	return f, files.Write(ctx, fixedName, data)
}

// A fixedLimiter is a trusted app's policy, beside the one in the settings, if any.
type fixedLimiter struct {
	name          string
	fixed, chosen *throttle.Policy
}

func (f *fixed) limiters(chosen settings.Settings) []fixedLimiter {
	return []fixedLimiter{
		{"gatekeeper", &f.Gatekeeper, chosen.Gatekeeper},
		{"weaver", &f.Weaver, chosen.Weaver},
		{"fingerprint", &f.Fingerprint, chosen.Fingerprint},
	}
}

func checkPolicies(chosen settings.Settings) error {
	for _, limiter := range new(fixed).limiters(chosen) {
		if limiter.chosen == nil {
			continue
		}
		if err := limiter.chosen.Check(); err != nil {
			return fmt.Errorf("the policy for %s: %w", limiter.name, err)
		}
	}
	return nil
}

// allows refuses settings that differ from the fixed ones.
func (f *fixed) allows(chosen settings.Settings) error {
	for _, limiter := range f.limiters(chosen) {
		if limiter.chosen != nil && !samePolicy(*limiter.fixed, *limiter.chosen) {
			return ipc.WithHint(fmt.Errorf("the policy for %s was fixed as %s when this device was made, and the settings ask for %s", limiter.name, limiter.fixed, limiter.chosen),
				"remove that setting, or erase the device with `swtee reset` and choose again")
		}
	}
	for _, uuid := range grantedTokenKey(chosen) {
		if !slices.Contains(f.TokenKeyHolders, uuid) {
			return ipc.WithHint(fmt.Errorf("app %s was not granted the token key when this device was made", uuid),
				"remove token_key from its settings, or erase the device with `swtee reset` and choose again")
		}
	}
	return nil
}

func samePolicy(a, b throttle.Policy) bool {
	return reflect.DeepEqual(a.Waits, b.Waits) && reflect.DeepEqual(a.Window, b.Window)
}

// grantedTokenKey lists the owner's apps to which the settings give the token key.
func grantedTokenKey(chosen settings.Settings) (holders []ipc.UUID) {
	for _, app := range chosen.Apps {
		if app.TokenKey {
			holders = append(holders, app.UUID)
		}
	}
	return holders
}
