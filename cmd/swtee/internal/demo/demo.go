// Package demo is the script of `swtee demo`: a PIN releases a key, wrong guesses
// bring a wait, and a reboot does not end it.
package demo

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// A Line is a step that went as it should.
type Line struct {
	Step    string `json:"step"`
	Refused bool   `json:"refused"`
	Detail  string `json:"detail"`
}

type demo struct {
	control *deviceclient.Client
	ctx     context.Context
	lock    *locksettings.Client
	keys    *keystore.Client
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

// Run plays the script on the device in dir, which must be a new lab device with a
// manual clock. It gives each line to progress at once, and stops at a step that
// does not go as it should.
func Run(ctx context.Context, dir string, progress func(Line)) ([]Line, error) {
	d := &demo{
		ctx:     ctx,
		control: deviceclient.Connect(dir),
		lock:    locksettings.New(deviceclient.Socket(dir, "locksettings")),
		keys:    keystore.New(deviceclient.Socket(dir, "keystore")),
	}
	defer d.control.Close()
	defer d.lock.Close()
	defer d.keys.Close()
	return play(d.script(), progress)
}

func (d *demo) script() []step {
	return []step{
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
	}
}

func play(steps []step, progress func(Line)) ([]Line, error) {
	var lines []Line
	for _, s := range steps {
		detail, err := s.do()
		if err != nil {
			detail = err.Error()
		}
		if !s.want(err) {
			return nil, fmt.Errorf("the step %q did not go as it should: %s", s.title, detail)
		}
		line := Line{Step: s.title, Refused: err != nil, Detail: detail}
		progress(line)
		lines = append(lines, line)
	}
	return lines, nil
}

func (d *demo) describe() (string, error) {
	status, err := d.control.Status(d.ctx)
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
	if err != nil {
		return "", err
	}
	params = append(params, keys.UsualParams(wire.AlgorithmEC)...)
	params = append(params, wire.TagECCurve.Of(wire.CurveP256))
	_, err = d.keys.Generate(d.ctx, 0, "demo", params)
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
			err = fmt.Errorf("%w (%s)", err, terminal.Plural(int(refused.Failures), "failure"))
		}
		return "the storage key, and a token for SID " + unlocked.Token.SID.String(), err
	}
}

func (d *demo) pass(by time.Duration) func() (string, error) {
	return func() (string, error) {
		now, err := d.control.Advance(d.ctx, by)
		return "uptime " + throttle.FormatDuration(now), err
	}
}

func (d *demo) reboot() (string, error) {
	if err := d.control.Reboot(d.ctx); err != nil {
		return "", err
	}
	return d.describe()
}
