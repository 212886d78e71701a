package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	fingerprint "github.com/swtee/swtee/apps/fingerprint/wire"
	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// Scripts depend on these.
const (
	exitDone      = 0
	exitFault     = 1
	exitUsage     = 2
	exitRefused   = 3
	exitWait      = 4
	exitNeedsAuth = 5
)

// errInvalidRequest matches a service's refusal of a value that the user typed.
var errInvalidRequest = &ipc.Error{Kind: "service.invalid"}

// complain prints an error and its hint, or with --json also reports them, unless the
// command has made a report of its own. It returns the exit status.
func (c *cli) complain(ctx context.Context, err error, command *cobra.Command) int {
	err = c.explainSilence(ctx, err, command)
	if ctx.Err() != nil {
		err = explainInterruption(ctx, err)
	}
	status, usualHint := classify(err, command)
	cause := terminal.Printable(err.Error())
	advice := terminal.Printable(cmp.Or(hintForUser(err, userOf(command)), usualHint))
	fmt.Fprintf(c.stderr, "swtee: %s\nhint: %s\n", cause, advice)
	if c.json && !c.reported {
		c.reportFault(err, jsonFault{Result: "error", Error: cause, Hint: advice, ExitStatus: status}, command)
	}
	return status
}

// explainInterruption puts plain words in the place of a context's, which may have
// crossed a channel as text.
func explainInterruption(ctx context.Context, err error) error {
	told := strings.NewReplacer(context.Canceled.Error(), "interrupted", context.Cause(ctx).Error(), "interrupted").Replace(err.Error())
	if told == err.Error() {
		return err
	}
	return ipc.WithHint(errors.New(told), "the command took effect wholly or not at all, and a guess that was sent may have been counted")
}

// explainSilence says why a service did not answer.
func (c *cli) explainSilence(ctx context.Context, err error, command *cobra.Command) error {
	switch {
	case errors.Is(err, ipc.ErrClosed):
		return ipc.WithHint(fmt.Errorf("no answer came: %w", err), cmp.Or(ipc.AsError(err).Remedy,
			"the device lost power or stopped, or an app crashed or hung; the command took effect wholly or not at all, and a guess may have been counted"))
	case errors.Is(err, ipc.ErrNotFound) && command.HasParent() && slices.Contains([]string{"lock", "key", "finger"}, command.Parent().Name()):
		if status, down := c.device().Status(ctx); down == nil && status.Bare {
			return ipc.WithHint(errors.New("the device was started with --bare, so it has no lock screen, keystore or fingerprint service"),
				"run `swtee stop`, and start it without --bare")
		}
	}
	return err
}

// hintForUser returns an error's own hint, if it has one. A fixed error's is for user 0,
// so the one for the command's user takes its place.
func hintForUser(err error, user gatekeeper.UID) string {
	own := ipc.AsError(err).Remedy
	if forUser := usualHintOf(err); forUser != nil && own == forUser(0) {
		return forUser(user)
	}
	return own
}

// usualHintOf returns nil for an error whose hint is the same for every user.
func usualHintOf(err error) func(gatekeeper.UID) string {
	refused, isRefused := errors.AsType[*locksettings.RefusedError](err)
	switch {
	case isRefused && refused.Result == locksettings.CredentialRequired:
		return hint.CredentialRequired
	case isRefused:
		return hint.NoGuessesLeft
	case errors.Is(err, locksettings.ErrNoCredential):
		return hint.NoCredential
	case errors.Is(err, locksettings.ErrHasCredential):
		return hint.HasCredential
	case errors.Is(err, locksettings.ErrNoRecoveryToken):
		return hint.NoRecoveryToken
	case errors.Is(err, keystore.ErrNotFound):
		return hint.NoKey
	case errors.Is(err, keystore.ErrNotEnrolled):
		return hint.NothingToBind
	case errors.Is(err, fingerprint.ErrNoFingers):
		return hint.NoFingers
	case errors.Is(err, fingerprint.ErrUnknownFinger), errors.Is(err, fingerprint.ErrEnrolled):
		return hint.ListFingers
	}
	return nil
}

func classify(err error, command *cobra.Command) (status int, usualHint string) {
	help := fmt.Sprintf("see `%s --help`", command.CommandPath())
	if usage.Is(err) || errors.Is(err, errInvalidRequest) {
		return exitUsage, help
	}
	if failed, ok := errors.AsType[*startError](err); ok {
		return failed.status, help
	}
	if _, ok := errors.AsType[*throttle.WrongError](err); ok {
		return exitRefused, "every wrong guess counts toward a longer wait"
	}
	if wait, ok := errors.AsType[*throttle.WaitError](err); ok {
		if wait.Left == throttle.Forever {
			return exitWait, "this credential cannot be tried again; only a new enrollment helps"
		}
		return exitWait, "this attempt was not counted; on a lab device, `swtee lab advance` skips the wait"
	}
	if refused, ok := errors.AsType[*locksettings.RefusedError](err); ok {
		if refused.Result == locksettings.CredentialRequired {
			return exitWait, help
		}
		return exitRefused, help
	}
	if errors.Is(err, wire.ErrKeyUserNotAuthenticated) || errors.Is(err, wire.ErrDeviceLocked) || errors.Is(err, keys.ErrNeedsAuth) {
		return exitNeedsAuth, hint.Unlock(userOf(command))
	}
	if errors.Is(err, ipc.ErrTimeout) {
		return exitFault, "`swtee status` shows what is not answering; the command may yet take effect, and a guess may be counted"
	}
	if disk.IsFull(err) {
		return exitFault, "make room on that disk, and run the command again"
	}
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return exitFault, "check that file's name and permissions; " + help
	}
	return exitFault, help
}
