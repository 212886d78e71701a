// Package bringup finds out whether a TPM can carry a device.
//
// [Find] chooses the TPM, [Chip.Info] reads what it says of itself, and [Check]
// judges that and then tries it out. Nothing that the TPM held before is changed.
// The root secrets that are derived here belong to no device, and are dropped; a
// real device's is opened only by its hwkey.
package bringup

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/reports"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/eventlog"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

const (
	// slowStep is when a step is worth a warning.
	slowStep = 10 * time.Second
	// slowDevice is the same for a step that makes, uses and erases a whole device.
	slowDevice = time.Minute
)

// Options say what [Check] does beyond the usual.
type Options struct {
	// Device configures the throwaway device, but for its directory and its TPM.
	// Its PCRs and owner password serve the other steps too.
	Device device.Config
	// Baseline names a file that records a key, which the TPM must still give. A
	// missing file is made.
	Baseline string
	// NV allows the test that defines, steps and frees a counter. With Baseline it
	// also leaves one in the TPM, until a later check finds it intact after a power cut.
	NV bool
	// Roots, if not nil, must vouch for the TPM's endorsement certificates.
	Roots []*x509.Certificate
	// Identify puts what tells this chip from others into the report.
	Identify bool
	// Version is this program's.
	Version string
	// AskOwnerPassword, if not nil, is called if the TPM has one and Device lacks it.
	// It returns the passwords to try.
	AskOwnerPassword func(context.Context) ([][]byte, error)
	// Progress, if not nil, gets each line at once, since the next may take a slow
	// chip a while.
	Progress func(Line)
}

// A Report is the outcome of [Check].
type Report struct {
	TPM    tpm.Spec `json:"tpm"`
	Result Status   `json:"result"` // the worst of Checks
	System
	Info   *Info  `json:"info,omitempty"`
	Device *Bound `json:"device,omitempty"`
	Checks []Line `json:"checks"`
}

// A checker is one run of [Check].
type checker struct {
	Options
	chip     *Chip
	report   Report
	binding  tpm.Binding // of the secret that was derived for the check
	baseline baseline    // once it has been read or made
	kept     string      // the handle of a counter that is left in the TPM on purpose
}

// A warning is the error of a step that a device survives.
type warning struct{ error }

func (w warning) Unwrap() error { return w.error }

// Check runs the checks. It returns an error only if they could not be finished;
// [Report.Err] says whether one failed. The program must call [device.RunApp].
func Check(ctx context.Context, chip *Chip, options Options) (*Report, error) {
	c := &checker{Options: options, chip: chip, report: Report{TPM: chip.Spec, Result: Pass, Device: chip.Bound()}}
	c.report.System = describeSystem(options.Version, chip.Spec)
	if err := c.run(ctx); err != nil {
		return nil, err
	}
	return &c.report, nil
}

func (c *checker) run(ctx context.Context) error {
	if !c.step("connect", func() (string, error) { return c.connect(ctx) }) {
		return ctx.Err()
	}
	risk := c.lockoutRisk(ctx)
	c.judgeClaims(ctx, risk == nil)
	c.step("endorsement", func() (string, error) { return c.checkEndorsement(ctx) })
	if path := cmp.Or(c.Device.EventLog, eventlog.Path(c.chip.Spec)); path != "" {
		c.step("event log", func() (string, error) { return c.checkEventLog(path) })
	}
	if err := c.askOwnerPassword(ctx, risk == nil); err != nil {
		return err
	}
	if c.maySeal(risk) && c.deriveTwice(ctx) {
		c.tryOut(ctx)
	}
	c.checkDevice(ctx)
	c.step("handles", func() (string, error) { return c.checkHandles(ctx) })
	return ctx.Err()
}

// judgeClaims adds the lines about what the TPM says of itself. A claim that would rule
// out a device is only a warning if the TPM gives a secret all the same.
func (c *checker) judgeClaims(ctx context.Context, mayTry bool) {
	works := sync.OnceValue(func() bool {
		_, err := c.enroll(ctx)
		return err == nil
	})
	for _, line := range c.report.Info.Judge() {
		if line.Status == Fail && mayTry && works() {
			line.Status, line.Remedy = Warn, "none is needed: the TPM says so, but works"
		}
		c.add(line)
	}
}

// lockoutRisk is [tpm.LockoutRisk] for the persistent SRK that the steps would use, if any.
func (c *checker) lockoutRisk(ctx context.Context) (risk error) {
	if !c.report.Info.Hierarchies.OwnerPassword || c.Device.OwnerPassword != nil {
		return nil
	}
	_ = c.chip.use(ctx, func(conn *tpm.Conn) error { // the next step meets any failure
		risk = tpm.LockoutRisk(conn, 0)
		return nil
	})
	return risk
}

// maySeal warns of an SRK whose every use risks one of the TPM's tries, and leaves it alone.
func (c *checker) maySeal(risk error) bool {
	if risk == nil || c.Device.OwnerPassword != nil {
		return true
	}
	c.add(Line{
		Name: "derive", Status: Warn, Detail: "not tried, since " + risk.Error(),
		Remedy: ipc.AsError(risk).Remedy + "; `swtee run` with the same --tpm tries it, which costs one failure if it has a password",
	})
	return false
}

// tryOut runs the steps that need a TPM which can derive a secret.
func (c *checker) tryOut(ctx context.Context) {
	hasBaseline := c.Baseline != "" && c.step("baseline", func() (string, error) { return c.checkBaseline(ctx) })
	c.tryRebind(ctx)
	c.tryDevice(ctx)
	counts := c.NV && c.step("nv counter", func() (string, error) { return c.tryCounter(ctx) })
	if counts && hasBaseline {
		c.stepWithin(slowDevice, "unlock cost", func() (string, error) { return c.measureUnlock(ctx) })
		c.step("power cut", func() (string, error) { return c.checkPowerCut(ctx) })
	}
}

func (c *checker) connect(ctx context.Context) (string, error) {
	info, err := c.chip.Info(ctx)
	c.report.Info = info
	if err == nil && c.Identify {
		info.Identify()
	}
	return c.chip.Spec.String(), err
}

func (c *checker) askOwnerPassword(ctx context.Context, mayTry bool) error {
	h := c.report.Info.Hierarchies
	if !h.Storage || !h.OwnerPassword || c.Device.OwnerPassword != nil || c.AskOwnerPassword == nil {
		return nil
	}
	// As a device would, it makes do with a persistent SRK, which cannot define a counter.
	if !c.NV && !c.chip.deviceNeedsOwner() {
		if !mayTry {
			return nil
		}
		if _, err := c.enroll(ctx); err == nil {
			return nil
		}
	}
	passwords, err := c.AskOwnerPassword(ctx)
	if err != nil {
		return err
	}
	c.Device.OwnerPassword, c.Device.OtherOwnerPasswords = passwords[0], passwords[1:]
	return nil
}

// step times do, adds its line, and reports whether it worked.
func (c *checker) step(name string, do func() (detail string, err error)) bool {
	return c.stepWithin(slowStep, name, do)
}

// stepWithin is step with another time after which the line is a warning.
func (c *checker) stepWithin(slow time.Duration, name string, do func() (detail string, err error)) bool {
	start := time.Now()
	detail, err := do()
	took := time.Since(start)
	line := Line{Name: name, Status: Pass, Detail: detail, DurationMS: float64(took.Microseconds()) / 1000}
	switch {
	case err != nil:
		line.Status, line.Detail = Fail, err.Error()
		line.Remedy = cmp.Or(ipc.AsError(err).Remedy, "run the check again; if it fails again, look for the TPM driver's messages in dmesg")
		if errors.As(err, new(warning)) {
			line.Status = Warn
		}
	case took > slow:
		line.Status, line.Remedy = Warn, "expect a slow boot; check that no other program keeps the TPM busy"
	}
	c.add(line)
	return err == nil
}

func (c *checker) add(line Line) {
	c.report.Checks = append(c.report.Checks, line)
	if line.Status != Pass && c.report.Result != Fail {
		c.report.Result = line.Status
	}
	if c.Progress != nil {
		c.Progress(line)
	}
}

// Count returns how many checks ended with a status.
func (r *Report) Count(status Status) (n int) {
	for _, line := range r.Checks {
		if line.Status == status {
			n++
		}
	}
	return n
}

// Err describes the first check that failed, or is nil if none did.
func (r *Report) Err() error {
	for _, line := range r.Checks {
		if line.Status == Fail {
			return ipc.WithHint(fmt.Errorf("the check %q failed: %s", line.Name, line.Detail), line.Remedy)
		}
	}
	return nil
}

// WriteJUnit counts a warning as a pass, since JUnit has nothing in between.
func (r *Report) WriteJUnit(w io.Writer) error {
	var cases []reports.Case
	for _, line := range r.Checks {
		c := reports.Case{
			Name: line.Name, Duration: time.Duration(line.DurationMS * float64(time.Millisecond)),
			Output: strings.TrimSpace(fmt.Sprintf("%s: %s\n%s", line.Status, line.Detail, line.Remedy)),
		}
		if line.Status == Fail {
			c.Outcome, c.Message = reports.Failed, line.Detail
		}
		cases = append(cases, c)
	}
	return reports.WriteJUnit(w, "swtee tpm check", cases)
}
