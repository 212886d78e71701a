package bringup

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/swtee/swtee/internal/eventlog"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// Bound is what the device in the state directory asks of the TPM's registers.
type Bound struct {
	Values   map[int]string `json:"bound_pcrs"`
	Expected map[int]string `json:"expected_pcrs,omitempty"`
	Any      bool           `json:"expects_any"`
	KeepOld  bool           `json:"keep_old"`
}

// Bound returns nil if there is no device, or it is bound to no register.
func (c *Chip) Bound() *Bound {
	if c.device == nil || len(c.device.Binding.PCRs) == 0 {
		return nil
	}
	b := c.device.Binding
	return &Bound{b.PCRs, b.Expected, b.ExpectsAny, b.KeepOld}
}

// Facts puts each register's values beside the one that it has now.
func (b *Bound) Facts(present map[int]string) (facts []Fact) {
	if b == nil {
		return nil
	}
	for _, n := range slices.Sorted(maps.Keys(b.Values)) {
		facts = append(facts, Fact{fmt.Sprintf("pcr %d bound", n), b.Values[n]}, Fact{fmt.Sprintf("pcr %d present", n), cmp.Or(present[n], "unknown")})
		expected := b.Expected[n]
		if b.Any {
			expected = "any"
		}
		if expected != "" {
			facts = append(facts, Fact{fmt.Sprintf("pcr %d expected", n), expected})
		}
	}
	return facts
}

// lastFirmwarePCR ends the registers that only the firmware extends. The system adds to
// later ones, in logs of its own.
const lastFirmwarePCR = 7

// checkEventLog only warns, since a device boots without a log.
func (c *checker) checkEventLog(path string) (string, error) {
	const loss = "until then, a refusal cannot name what has changed in a PCR"
	log, err := eventlog.Read(path)
	if err != nil {
		return "", warning{ipc.WithHint(err, "run as root with securityfs mounted, or name the log with --event-log; "+loss)}
	}
	var good, bad tpm.PCRs
	for _, n := range log.Registers() {
		if _, ok := log.Explain(n, c.report.Info.PCRs[n]); ok {
			good = append(good, n)
		} else if n <= lastFirmwarePCR || slices.Contains(c.Device.PCRs, n) {
			bad = append(bad, n)
		}
	}
	switch {
	case bad != nil:
		err = fmt.Errorf("replaying it does not give the values of PCRs %s", bad)
	case good == nil:
		err = errors.New("it explains no register")
	default:
		return "replaying it gives the values of PCRs " + good.String(), nil
	}
	return "", warning{ipc.WithHint(err, "check that it is this boot's log; if so, something measures without logging, and the firmware's maker should hear of it; "+loss)}
}
