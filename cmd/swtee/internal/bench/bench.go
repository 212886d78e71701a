// Package bench measures a device from outside, as its clients find it, beside
// the disk's own speed and beside other implementations.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/scratch"
	"github.com/swtee/swtee/rpmb"
)

// batch is how many calls of one kind are made before the next kind has its turn.
// Taking turns spreads the machine's moods evenly over all of them.
const batch = 10

// Options say what to measure.
type Options struct {
	Program  string   // the swtee command
	Flags    []string // for its `serve`
	Dir      string   // a directory on the disk to be measured
	Samples  int
	KeyMint  string // an address for [reach.Parse], or empty
	RPMB     string // likewise
	RPMBKey  rpmb.Key
	Progress io.Writer
}

// A Result is the time that one kind of call takes.
type Result struct {
	Name     string  `json:"name"`
	Samples  int     `json:"samples"`
	MedianUS float64 `json:"median_us"`
	P99US    float64 `json:"p99_us"`
	// Against names the result that this one is compared with, if any.
	Against string  `json:"against,omitempty"`
	Ratio   float64 `json:"ratio,omitempty"`
}

// A Report is a whole run.
type Report struct {
	Results []Result `json:"results"`
	// Idle is nil unless the user may look into the apps' processes, as root may.
	Idle *Idle `json:"idle,omitempty"`
}

type measure struct {
	name, against string
	call          func() error
	samples       []time.Duration
}

type bench struct {
	Options
	ctx      context.Context
	measures []*measure
	closers  []io.Closer
}

func (b *bench) add(name, against string, call func() error) {
	b.measures = append(b.measures, &measure{name: name, against: against, call: call})
}

// Run measures everything, on devices of its own.
func Run(ctx context.Context, options Options) (report Report, err error) {
	dir, err := scratch.Make(options.Dir)
	if err != nil {
		return report, err
	}
	options.Dir = dir.Path
	b := &bench{Options: options, ctx: ctx}
	defer func() {
		for _, closer := range slices.Backward(b.closers) {
			closer.Close()
		}
		err = errors.Join(err, dir.Remove())
	}()
	fmt.Fprintln(b.Progress, "booting")
	boot, idle, err := b.bootAndIdle()
	if err != nil {
		return report, err
	}
	fmt.Fprintln(b.Progress, "enrolling users")
	for _, prepare := range []func() error{b.floor, b.chips, b.outsideKeyMint, b.devices} {
		if err := prepare(); err != nil {
			return report, err
		}
	}
	fmt.Fprintln(b.Progress, "measuring")
	for round := -1; round*batch < b.Samples; round++ {
		for _, m := range b.measures {
			if err := m.sample(round >= 0); err != nil {
				return report, fmt.Errorf("%s: %w", m.name, err)
			}
		}
	}
	return Report{summarize(append(b.measures, boot)), idle}, nil
}

func (m *measure) sample(keep bool) error {
	for range batch {
		start := time.Now()
		if err := m.call(); err != nil {
			return err
		}
		if keep {
			m.samples = append(m.samples, time.Since(start))
		}
	}
	return nil
}

func summarize(measures []*measure) (results []Result) {
	medians := map[string]float64{}
	for _, m := range measures {
		slices.Sort(m.samples)
		quantile := func(percent int) float64 { return m.samples[(len(m.samples)*percent+99)/100-1].Seconds() * 1e6 }
		medians[m.name] = quantile(50)
		results = append(results, Result{Name: m.name, Samples: len(m.samples), MedianUS: quantile(50), P99US: quantile(99)})
	}
	for i, m := range measures {
		if base := medians[m.against]; base > 0 {
			results[i].Against, results[i].Ratio = m.against, results[i].MedianUS/base
		}
	}
	return results
}
