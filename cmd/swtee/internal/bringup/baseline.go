package bringup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

const (
	// A baseline keeps the first version for as long as it needs nothing newer.
	firstBaselineVersion = 1
	baselineVersion      = 2
	maxBaseline          = 16 << 10
	startAgain           = "to record the present key, name a new baseline file"
)

// A baseline records a root secret that no device uses, without holding it.
type baseline struct {
	Version  int         `json:"version"`
	Firmware string      `json:"firmware"`
	Binding  tpm.Binding `json:"binding"`
	PowerCut *powerCut   `json:"power_cut,omitempty"`
}

func (b baseline) writeTo(w io.Writer) error {
	b.Version = firstBaselineVersion
	if b.PowerCut != nil || b.Binding.Version > 1 {
		b.Version = baselineVersion
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(b)
}

func (c *checker) checkBaseline(ctx context.Context) (string, error) {
	data, err := userfile.Read(c.Baseline, maxBaseline)
	if errors.Is(err, fs.ErrNotExist) {
		return c.recordBaseline(ctx)
	}
	if err != nil {
		return "", notABaseline(c.Baseline, err)
	}
	old, err := parseBaseline(c.Baseline, data)
	if err != nil {
		return "", err
	}
	c.baseline = old
	firmware := fmt.Sprintf("firmware %.40s then, %s now", old.Firmware, c.report.Info.Firmware)
	if err := c.derive(ctx, old.Binding); err != nil {
		return "", ipc.WithHint(fmt.Errorf("the baseline's key is not to be had (%s): %w", firmware, err),
			"a device made at that time would not boot now; "+startAgain)
	}
	return "the key is the same" + boundTo(old.Binding) + "; " + firmware, nil
}

func parseBaseline(path string, data []byte) (baseline, error) {
	var old baseline
	text, err := userfile.Text(data)
	if err == nil {
		err = json.Unmarshal([]byte(strings.ReplaceAll(text, "\u00A0", " ")), &old)
	}
	switch {
	case old.Version > baselineVersion: // before err, since its other fields may have changed
		return old, ipc.ErrNewerFormat.With("%q is version %d, and this swtee reads %d", path, old.Version, baselineVersion)
	case err != nil:
		return old, notABaseline(path, err)
	case old.Version < firstBaselineVersion:
		return old, ipc.WithHint(fmt.Errorf("%q is not a baseline", path), startAgain)
	}
	return old, nil
}

func notABaseline(path string, why error) error {
	return ipc.WithHint(fmt.Errorf("%q is not a baseline: %w", path, why), startAgain)
}

func (c *checker) recordBaseline(ctx context.Context) (string, error) {
	err := outfile.Replace(c.Baseline, outfile.Private, func(w io.Writer) error {
		binding, err := c.enroll(ctx)
		if err != nil {
			return err
		}
		c.baseline = baseline{Firmware: c.report.Info.Firmware, Binding: binding}
		return c.baseline.writeTo(w)
	})
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("recorded in %q; run again after a reboot or an update", c.Baseline), nil
}
