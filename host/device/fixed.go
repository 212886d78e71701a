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

// loadFixed reads the fixed settings, or fixes them if the device is new.
func (b *boot) loadFixed(ctx context.Context) (f fixed, err error) {
	files := securestorage.NewClient(b.endpoint)
	defer files.Close()
	data, err := files.Read(ctx, fixedName)
	isNew := errors.Is(err, securestorage.ErrNotFound)
	switch {
	case isNew && b.currentIdentity().Phase != making:
		return f, &ipc.Error{Cause: "secure storage is empty: a factory reset was cut short, or the RPMB image is an old one", Remedy: "run `swtee reset`"}
	case isNew:
		f = fixed{throttle.Android16(), throttle.Android16(), settings.DefaultFingerprint(), b.grantedTokenKey()}
	case err != nil:
		return f, err
	default:
		if err := ipc.UnmarshalVersioned(data, fixedVersion, &f); err != nil {
			return f, fmt.Errorf("the device's fixed settings: %w", err)
		}
	}
	chosen := b.config.Settings
	for _, limiter := range []struct {
		name          string
		fixed, chosen *throttle.Policy
	}{
		{"gatekeeper", &f.Gatekeeper, chosen.Gatekeeper},
		{"weaver", &f.Weaver, chosen.Weaver},
		{"fingerprint", &f.Fingerprint, chosen.Fingerprint},
	} {
		if err := reconcile(limiter.name, limiter.fixed, limiter.chosen, isNew); err != nil {
			return f, err
		}
	}
	for _, uuid := range b.grantedTokenKey() {
		if !slices.Contains(f.TokenKeyHolders, uuid) {
			return f, &ipc.Error{
				Cause:  fmt.Sprintf("app %s was not granted the token key when this device was made", uuid),
				Remedy: "remove token_key from its settings, or erase the device with `swtee reset` and choose again",
			}
		}
	}
	if isNew {
		if data, err = ipc.MarshalVersioned(fixedVersion, f); err == nil {
			err = files.Write(ctx, fixedName, data)
		}
	}
	return f, err
}

func reconcile(limiter string, fixed, chosen *throttle.Policy, isNew bool) error {
	switch {
	case chosen == nil:
	case chosen.Check() != nil:
		return fmt.Errorf("the policy for %s: %w", limiter, chosen.Check())
	case isNew:
		*fixed = *chosen
	case !reflect.DeepEqual(fixed.Waits, chosen.Waits) || !reflect.DeepEqual(fixed.Window, chosen.Window):
		return &ipc.Error{
			Cause:  fmt.Sprintf("the policy for %s was fixed as %s when this device was made, and the settings ask for %s", limiter, fixed, chosen),
			Remedy: "remove that setting, or erase the device with `swtee reset` and choose again",
		}
	}
	return nil
}

// grantedTokenKey lists the owner's apps to which the settings give the token key.
func (b *boot) grantedTokenKey() (holders []ipc.UUID) {
	for _, app := range b.config.Settings.Apps {
		if app.TokenKey {
			holders = append(holders, app.UUID)
		}
	}
	return holders
}
