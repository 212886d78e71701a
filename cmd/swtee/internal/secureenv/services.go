package secureenv

import "github.com/swtee/swtee/internal/guest"

// A service is one that Android expects on a console.
type service struct {
	name    string // in the launcher's flags, and of its FIFOs
	console int    // the N of /dev/hvcN
	port    func(*guest.Wiring) *guest.Port
}

// services returns them in the order of their consoles.
func services() []service {
	return []service{
		{"keymaster", 3, func(w *guest.Wiring) *guest.Port { return &w.Keymaster }},
		{"gatekeeper", 4, func(w *guest.Wiring) *guest.Port { return &w.Gatekeeper }},
		{"oemlock", 10, func(w *guest.Wiring) *guest.Port { return &w.OemLock }},
		{"keymint", 11, func(w *guest.Wiring) *guest.Port { return &w.KeyMint }},
		{"weaver", 13, func(w *guest.Wiring) *guest.Port { return &w.Weaver }},
	}
}

// consoles returns the name of the service on each console, which is empty for one
// that is there only to give the later ones their numbers.
func consoles() []string {
	all := services()
	names := make([]string, all[len(all)-1].console+1)
	for _, s := range all {
		names[s.console] = s.name
	}
	return names
}
