package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/hal"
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
			return c.withThrowaway(ctx, config, func(string) error { return c.runDemo(ctx) })
		})
	flags.addTPM(command)
	return command
}

// withThrowaway points the command line at a new lab device for as long as use runs.
func (c *cli) withThrowaway(ctx context.Context, config device.Config, use func(dir string) error) (err error) {
	if c.state, err = os.MkdirTemp("", "swtee"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(c.state)) }()
	config.Dir, config.Lab, config.Log = c.state, true, c.logger(slog.LevelWarn)
	d, err := device.Start(ctx, config)
	if err != nil {
		return err
	}
	defer d.Close()
	return use(c.state)
}

type demo struct {
	*cli
	ctx        context.Context
	gatekeeper *hal.Gatekeeper
	keyMint    *hal.KeyMint
	user       hal.Enrollment
	key        []byte
	token      authtoken.Token
}

// A step does something and says what happened. It should end as want says.
type step struct {
	title string
	do    func() (string, error)
	want  func(error) bool
}

func succeeds(err error) bool { return err == nil }

func failsWith[E error](err error) bool { return errors.As(err, new(E)) }

func needsAuth(err error) bool { return errors.Is(err, wire.ErrKeyUserNotAuthenticated) }

func (c *cli) runDemo(ctx context.Context) error {
	d := &demo{cli: c, ctx: ctx, gatekeeper: hal.NewGatekeeper(c.socket("gatekeeper")), keyMint: hal.NewKeyMint(c.socket("keymint"))}
	wrong, waiting := failsWith[*throttle.WrongError], failsWith[*throttle.WaitError]
	return c.play([]step{
		{"boot", d.describe, succeeds},
		{"enroll PIN 1234", d.enroll, succeeds},
		{"make a key bound to it", d.generate, succeeds},
		{"sign", d.sign, needsAuth},
		{"verify 1234", d.verify("1234"), succeeds},
		{"sign", d.sign, succeeds},
		{"guess 0000", d.verify("0000"), wrong},
		{"guess 1111", d.verify("1111"), wrong},
		{"guess 2222", d.verify("2222"), wrong},
		{"guess 3333", d.verify("3333"), wrong},
		{"guess 4444", d.verify("4444"), wrong},
		{"20 seconds pass", d.pass(20 * time.Second), succeeds},
		{"verify 1234", d.verify("1234"), waiting},
		{"reboot", d.reboot, succeeds},
		{"verify 1234", d.verify("1234"), waiting},
		{"sign with the old token", d.sign, needsAuth},
		{"a minute passes", d.pass(time.Minute), succeeds},
		{"verify 1234", d.verify("1234"), succeeds},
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

func (d *demo) enroll() (_ string, err error) {
	d.user, err = d.gatekeeper.Enroll(d.ctx, 0, []byte("1234"))
	return "SID " + d.user.SID.String(), err
}

func (d *demo) generate() (string, error) {
	created, err := d.keyMint.GenerateKey(d.ctx, wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmHMAC), wire.TagKeySize.Of(256), wire.TagPurpose.Of(wire.PurposeSign),
		wire.TagDigest.Of(wire.DigestSHA256), wire.TagMinMACLength.Of(128),
		wire.TagUserSecureID.Of(d.user.SID), wire.TagUserAuthType.Of(authtoken.Password), wire.TagAuthTimeout.Of(300),
	}, nil)
	d.key = created.Blob
	return "HMAC-SHA256, good for 5m after a verify", err
}

func (d *demo) sign() (string, error) {
	op, err := d.keyMint.Begin(d.ctx, wire.PurposeSign, d.key, wire.Params{wire.TagDigest.Of(wire.DigestSHA256), wire.TagMACLength.Of(128)}, d.token)
	if err != nil {
		return "", err
	}
	mac, err := op.Finish(d.ctx, []byte("hello"), nil, authtoken.Token{})
	return fmt.Sprintf("%x", mac), err
}

func (d *demo) verify(pin string) func() (string, error) {
	return func() (string, error) {
		token, err := d.gatekeeper.Verify(d.ctx, 0, 0, d.user.Handle, []byte(pin))
		if err != nil {
			return "", d.gatekeeper.Explain(d.ctx, 0, err)
		}
		d.token = token
		return "a token for SID " + token.SID.String(), nil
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
