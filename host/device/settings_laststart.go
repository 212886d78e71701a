package device

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"reflect"
	"strings"

	"github.com/swtee/swtee/host/internal/account"
	"github.com/swtee/swtee/host/internal/locksvc"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	lastStartFile    = statedir.HostDir + "/last-start"
	lastStartVersion = 1
)

// A lastStart is the settings of the normal world's limiters, the boot and
// attestation, as Android's services last ran with them. A device does not remember
// these, so a start without --config changes them. It must say so, and end no lockout.
type lastStart struct {
	Values   []settingValue
	Account  *settings.Account
	Lockouts []account.Lockout // of still earlier accounts
}

type settingValue struct{ Name, Value string }

func settingValues(chosen settings.Settings) []settingValue {
	store, accountPolicy := "none", "none"
	if chosen.Account != nil {
		store, accountPolicy = chosen.Account.Store, spellPolicy(chosen.Account.Policy)
	}
	primary := "weaver"
	if chosen.Lock.GatekeeperPrimary {
		primary = "gatekeeper"
	}
	boot, attestation := bootInfo(chosen), chosen.Attestation
	root := "the device's own"
	if attestation.Root != nil {
		root = fmt.Sprintf("SHA-256 %x", sha256.Sum256(attestation.Root))
	}
	return []settingValue{
		{"lock.policy", spellPolicy(locksvc.SoftwarePolicy(chosen.Lock))},
		{"lock.enforcing", fmt.Sprint(!chosen.Lock.NotEnforcing)},
		{"lock.primary", primary},
		{"lock.strong_auth", fmt.Sprint(chosen.Lock.StrongAuth)},
		{"account.store", store},
		{"account.policy", accountPolicy},
		{"boot.state", fmt.Sprint(boot.State)},
		{"boot.locked", fmt.Sprint(boot.Locked)},
		{"boot.key", fmt.Sprintf("%x", boot.BootKey)},
		{"boot.hash", fmt.Sprintf("%x", boot.BootHash)},
		{"boot.os_version", fmt.Sprint(boot.OSVersion)},
		{"boot.os_patch_level", fmt.Sprint(boot.OSPatchlevel)},
		{"boot.vendor_patch_level", fmt.Sprint(boot.VendorPatchlevel)},
		{"boot.boot_patch_level", fmt.Sprint(boot.BootPatchlevel)},
		{"boot.module_hash", cmp.Or(fmt.Sprintf("%x", boot.ModuleHash), "none")},
		{"strongbox", fmt.Sprint(chosen.StrongBox)},
		{"attestation.chain", attestation.Chain.String()},
		{"attestation.expired_intermediate", fmt.Sprint(attestation.ExpiredIntermediate)},
		{"attestation.batch_key", fmt.Sprint(!attestation.NoBatchKey)},
		{"attestation.any_device", fmt.Sprint(attestation.AnyDevice)},
		{"attestation.version", fmt.Sprint(cmp.Or(attestation.Version, 400))},
		{"attestation.root", root},
	}
}

// spellPolicy is like Policy.String, but tells any two tables apart.
func spellPolicy(policy throttle.Policy) string {
	if policy.Name != "" || policy.Window != nil {
		return policy.String()
	}
	waits := make([]string, len(policy.Waits))
	for i, wait := range policy.Waits {
		waits[i] = throttle.FormatDuration(wait)
	}
	return "waits of " + strings.Join(waits, ", ")
}

// followLastStart logs how the settings differ from the last start's, has accounts
// keep the lockouts that were in force then, and records this start.
func followLastStart(fsys disk.FS, chosen settings.Settings, accounts *account.Store, log *slog.Logger) error {
	var last lastStart
	err := disk.Load(fsys, lastStartFile, lastStartVersion, &last)
	if errors.Is(err, disk.ErrDamaged) {
		return ipc.WithHint(err, "put the file back, or remove it: it only records the last start's settings")
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if shared := chosen.Account; shared != nil { // a folder's name need not be text, but what is stored must
		chosen.Account = &settings.Account{Store: strings.ToValidUTF8(shared.Store, "\uFFFD"), Policy: shared.Policy}
	}
	this := lastStart{Values: settingValues(chosen), Account: chosen.Account}
	logChanges(log, last.Values, this.Values)

	lockouts := last.Lockouts
	if last.Account != nil && !reflect.DeepEqual(last.Account, this.Account) {
		more, err := accounts.Beside(last.Account.Store, last.Account.Policy).Lockouts()
		if err != nil {
			log.Warn("the last start's account store cannot be read, so a lockout in it may be missed", "cause", err)
		}
		lockouts = append(lockouts, more...)
	}
	this.Lockouts = accounts.KeepLockouts(lockouts)

	if reflect.DeepEqual(this, last) {
		return nil
	}
	err = disk.Save(fsys, lastStartFile, lastStartVersion, this)
	if disk.IsFull(err) { // the next start works it all out again
		log.Warn("this start's settings are not recorded", "cause", err)
		return nil
	}
	return err
}

func logChanges(log *slog.Logger, last, this []settingValue) {
	for _, was := range last {
		for _, now := range this {
			if now.Name == was.Name && now.Value != was.Value {
				log.Warn("a setting differs from the last start's", "setting", now.Name, "was", was.Value, "now", now.Value)
			}
		}
	}
}
