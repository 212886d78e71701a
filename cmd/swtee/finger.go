package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	fingerprint "github.com/swtee/swtee/apps/fingerprint/wire"
	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/host/fingerprintd"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

type fingerCLI struct {
	*cli
	user wire.UID
}

func (c *cli) fingerCommand() *cobra.Command {
	f := &fingerCLI{cli: c}
	return withUser(&f.user, group("finger", "Enroll fingers, and touch the virtual sensor",
		c.command("enroll NAME", "Enroll a finger\n\nIt reads the user's credential, and unlocks the screen.\nKeys made with --auth fingerprint are lost.",
			examples("swtee finger enroll thumb"), f.enroll),
		c.command("touch NAME", `Put a finger on the sensor

A known finger unlocks the screen, or answers the prompt of a command that waits
for one. Any other name is a stranger's finger, and counts toward the lockout.`,
			examples("swtee finger touch thumb"), f.touch),
		c.command("list", "Show a user's fingers and lockout, at no cost", examples("swtee finger list"), f.list),
		c.command("remove NAME", "Remove a finger", examples("swtee finger remove thumb"), func(ctx context.Context, args []string) error {
			return c.done(c.sensor().Remove(ctx, f.user, args[0]), "finger %q is removed", args[0])
		})))
}

func (c *cli) sensor() *fingerprintd.Client { return fingerprintd.New(c.socket("fingerprintd")) }

func (f *fingerCLI) enroll(ctx context.Context, args []string) error {
	// Refuse what cannot succeed before a guess is spent on it.
	fingers, err := f.sensor().List(ctx, f.user)
	switch {
	case err != nil:
		return err
	case slices.Contains(fingers.Names, args[0]):
		return fingerprint.ErrEnrolled
	case len(fingers.Names) >= fingerprint.MaxFingers:
		return fingerprint.ErrFull
	}
	credential, err := f.askCurrent(ctx, f.user)
	if err != nil {
		return err
	}
	challenge, err := f.sensor().Challenge(ctx, f.user)
	if err != nil {
		return err
	}
	unlocked, err := f.lockScreen().UnlockFor(ctx, f.user, credential, challenge)
	if err != nil {
		return f.serviceRefusal(err)
	}
	err = f.sensor().Enroll(ctx, f.user, args[0], unlocked.Token)
	return f.reportGuess(err, "finger %q is enrolled for user %d", args[0], f.user)
}

// A wrongFinger is a refusal that speaks of a finger, not a credential.
type wrongFinger struct{ error }

func (e wrongFinger) Unwrap() error { return e.error }
func (e wrongFinger) Error() string {
	return strings.Replace(e.error.Error(), "wrong credential", "finger not recognized", 1)
}

// ofFinger rewords a refused guess for a finger, and leaves other errors alone.
func ofFinger(err error, user wire.UID) error {
	r, refused := errors.AsType[*locksettings.RefusedError](err)
	switch {
	case !refused:
		return err
	case r.Code != 0, r.Result == locksettings.CredentialRequired:
		return wrongFinger{err}
	}
	// The lock screen's hint would not do: recovery does not end a finger's lockout.
	return ipc.WithHint(wrongFinger{err}, fmt.Sprintf("%s shows the fingers and the lockout, at no cost; %s needs no finger",
		hint.Command(user, "finger list"), hint.Command(user, "lock unlock")))
}

func (f *fingerCLI) touch(ctx context.Context, args []string) error {
	token, err := f.sensor().Touch(ctx, f.user, args[0])
	if err != nil {
		return f.serviceRefusal(ofFinger(err, f.user))
	}
	if token.Challenge != 0 {
		return f.report(accepted(), "finger recognized; the prompt of user %d is answered", f.user)
	}
	return f.report(accepted(), "finger recognized for user %d", f.user)
}

func (f *fingerCLI) list(ctx context.Context, _ []string) error {
	fingers, err := f.sensor().List(ctx, f.user)
	if err != nil {
		return err
	}
	id := authtoken.SID(fingers.AuthenticatorID).String()
	result := struct {
		verdict
		Fingers         []string `json:"fingers"`
		AuthenticatorID string   `json:"authenticator_id"`
	}{waitVerdict(fingers.Wait, fingers.Failures), append([]string{}, fingers.Names...), id}
	if len(fingers.Names) == 0 {
		return f.report(result, "user %d has no fingers enrolled", f.user)
	}
	return f.reportWith(result, func(w io.Writer) {
		fmt.Fprintf(w, "fingers\t%s\nauthenticator ID\t%s\n", terminal.Printable(strings.Join(fingers.Names, ", ")), id)
		fmt.Fprintf(w, "attempts\t%s\n", describeThrottle(fingers.Failures, fingers.Wait))
	})
}
