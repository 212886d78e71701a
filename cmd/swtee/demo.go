package main

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/keyparams"
	"github.com/swtee/swtee/internal/prose"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

func (c *cli) demoCommand() *cobra.Command {
	var flags deviceFlags
	command := c.command("demo", `Watch a PIN release a key on a throwaway device

Every line comes from a live call. It fails if a step does not go as it should.`,
		examples("swtee demo", "swtee demo --tpm swtpm"),
		func(ctx context.Context, _ []string) error {
			config, err := flags.resolve()
			if err != nil {
				return err
			}
			config.ManualClock = true
			return c.withThrowaway(ctx, config, func() error { return c.runDemo(ctx) })
		})
	flags.addTPM(command)
	return command
}

// withThrowaway points the command line at a new lab device for as long as use runs.
func (c *cli) withThrowaway(ctx context.Context, config device.Config, use func() error) (err error) {
	if c.state, err = os.MkdirTemp("", "swtee"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(c.state)) }()
	config.Dir, config.Lab, config.Log = c.state, true, c.logger(slog.LevelWarn)
	d, err := c.start(ctx, config)
	if err != nil {
		return err
	}
	defer d.Close()
	return use()
}

type demo struct {
	*cli
	ctx  context.Context
	lock *locksettings.Client
	keys *keystore.Client
}

// A step does something and says what happened. It should end as want says.
type step struct {
	title string
	do    func() (string, error)
	want  func(error) bool
}

func succeeds(err error) bool { return err == nil }

// refusedAs also checks the count, which shows what the guess cost.
func refusedAs(result locksettings.Result, failures uint32) func(error) bool {
	return func(err error) bool {
		refused, ok := errors.AsType[*locksettings.RefusedError](err)
		return ok && refused.Result == result && refused.Failures == failures
	}
}

func needsAuth(err error) bool { return errors.Is(err, wire.ErrKeyUserNotAuthenticated) }

func (c *cli) runDemo(ctx context.Context) error {
	d := &demo{cli: c, ctx: ctx, lock: c.lockScreen(), keys: keystore.New(c.socket("keystore"))}
	return c.play([]step{
		{"boot", d.describe, succeeds},
		{"set PIN 1234", d.setPIN, succeeds},
		{"make a key bound to it", d.generate, succeeds},
		{"sign", d.sign, needsAuth},
		{"unlock with 1234", d.unlock("1234"), succeeds},
		{"sign", d.sign, succeeds},
		{"guess 0000", d.unlock("0000"), refusedAs(locksettings.Wrong, 1)},
		{"guess 0000 again", d.unlock("0000"), refusedAs(locksettings.Duplicate, 1)},
		{"guess 1111", d.unlock("1111"), refusedAs(locksettings.Wrong, 2)},
		{"guess 2222", d.unlock("2222"), refusedAs(locksettings.Wrong, 3)},
		{"guess 3333", d.unlock("3333"), refusedAs(locksettings.Wrong, 4)},
		{"guess 4444", d.unlock("4444"), refusedAs(locksettings.Wrong, 5)},
		{"20 seconds pass", d.pass(20 * time.Second), succeeds},
		{"unlock with 1234", d.unlock("1234"), refusedAs(locksettings.Throttled, 5)},
		{"reboot", d.reboot, succeeds},
		{"unlock with 1234", d.unlock("1234"), refusedAs(locksettings.Throttled, 5)},
		{"sign", d.sign, needsAuth},
		{"a minute passes", d.pass(time.Minute), succeeds},
		{"unlock with 1234", d.unlock("1234"), succeeds},
		{"sign", d.sign, succeeds},
	})
}

func (c *cli) play(steps []step) error {
	type line struct {
		Step    string `json:"step"`
		Refused bool   `json:"refused"`
		Detail  string `json:"detail"`
	}
	var lines []line
	for _, s := range steps {
		detail, err := s.do()
		mark := "ok"
		if err != nil {
			mark, detail = "refused", err.Error()
		}
		if !s.want(err) {
			return fmt.Errorf("the step %q did not go as it should: %s", s.title, detail)
		}
		lines = append(lines, line{s.title, err != nil, detail})
		if !c.json {
			fmt.Fprintf(c.stdout, "%-24s %-8s %s\n", s.title, mark, detail)
		}
	}
	return c.report(lines, "\nAll %d steps went as they should. `swtee serve` runs a device of your own.", len(steps))
}

func (d *demo) describe() (string, error) {
	status, err := d.device().Status(d.ctx)
	return fmt.Sprintf("TPM %s, %d trusted processes", status.TPM, len(status.Apps)), err
}

func (d *demo) setPIN() (string, error) {
	if err := d.lock.Set(d.ctx, 0, locksettings.PIN("1234")); err != nil {
		return "", err
	}
	status, err := d.lock.Status(d.ctx, 0)
	return fmt.Sprintf("SID %v, guarded by %s", status.SID, status.Primary), err
}

func (d *demo) generate() (string, error) {
	params, err := d.keys.Binding(d.ctx, 0, authtoken.Password, 5*time.Minute)
	if err == nil {
		_, err = d.keys.Generate(d.ctx, 0, "demo", append(params, append(keyparams.Usual(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256))...))
	}
	return "ECDSA P-256, good for 5m after an unlock", err
}

func (d *demo) sign() (string, error) {
	signer, err := d.keys.Signer(d.ctx, 0, "demo")
	if err != nil {
		return "", err
	}
	signature, err := signer.SignMessage(nil, []byte("hello"), crypto.SHA256)
	return fmt.Sprintf("%.16x...", signature), err
}

func (d *demo) unlock(pin string) func() (string, error) {
	return func() (string, error) {
		unlocked, err := d.lock.Unlock(d.ctx, 0, locksettings.PIN(pin))
		if refused, ok := errors.AsType[*locksettings.RefusedError](err); ok {
			err = fmt.Errorf("%w (%s)", err, prose.Plural(int(refused.Failures), "failure"))
		}
		return "the storage key, and a token for SID " + unlocked.Token.SID.String(), err
	}
}

func (d *demo) pass(by time.Duration) func() (string, error) {
	return func() (string, error) {
		now, err := d.device().Advance(d.ctx, by)
		return "uptime " + throttle.FormatDuration(now), err
	}
}

func (d *demo) reboot() (string, error) {
	if err := d.device().Reboot(d.ctx); err != nil {
		return "", err
	}
	return d.describe()
}
