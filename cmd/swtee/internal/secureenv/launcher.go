package secureenv

import (
	"strings"

	"github.com/spf13/pflag"
)

// A Launcher is what the flags of Cuttlefish's launcher show of the guest's HALs.
type Launcher struct {
	keyMint, gatekeeper string
	javaCard            string
}

// AddLauncherFlags adds the flags that change nothing here, but may be worth a warning.
func AddLauncherFlags(flags *pflag.FlagSet) *Launcher {
	l := new(Launcher)
	for name, value := range map[string]*string{
		"keymint_impl": &l.keyMint, "gatekeeper_impl": &l.gatekeeper, "enable_jcard_simulator": &l.javaCard,
	} {
		flags.StringVar(value, name, "", "")
		flags.Lookup(name).Hidden = true
	}
	flags.Lookup("enable_jcard_simulator").NoOptDefVal = "true"
	return l
}

// warnings says which of the guest's HALs will not reach this TEE. The launcher says
// "software" of a HAL that is not among its --secure_hals, which since Android 15 runs
// inside the guest, and also of one that was asked for as host_*_insecure.
func (l *Launcher) warnings(descriptors Descriptors) (warnings []string) {
	if l == nil {
		return nil
	}
	const remedy = "; pass --secure_hals=keymint,gatekeeper,oemlock to every `cvd create` and `cvd start`"
	if l.keyMint == "software" {
		warnings = append(warnings, "the guest probably bypasses this KeyMint for its own, since the launcher says -keymint_impl=software"+remedy)
	}
	if l.gatekeeper == "software" {
		warnings = append(warnings, "the guest probably bypasses this Gatekeeper for its own, since the launcher says -gatekeeper_impl=software"+remedy)
	}
	if l.javaCard == "true" || l.javaCard == "1" {
		warnings = append(warnings, "with --enable_jcard_simulator the guest either bypasses this TEE, or waits for a StrongBox that nothing serves; launch without it")
	}
	// Android 14.0 has the Rust HAL and no port for it, and says so with "rust-".
	if l.keyMint != "" && !strings.HasPrefix(l.keyMint, "rust-") && !descriptors.has("keymint_fd_in") {
		warnings = append(warnings, "the launcher has no port for the Rust KeyMint HAL, and the C++ HAL is not served; use Android 14 or later")
	}
	return warnings
}
