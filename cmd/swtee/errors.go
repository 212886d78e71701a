package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/remedy"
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

// complain prints an error and its remedy, and returns the exit status.
func (c *cli) complain(ctx context.Context, err error, command *cobra.Command) int {
	err = c.explainSilence(ctx, err, command)
	if ctx.Err() != nil {
		err = explainInterruption(ctx, err)
	}
	status, hint := classify(err, command)
	if own := ipc.AsError(err).Remedy; own != "" {
		hint = own
	}
	if user := command.Flags().Lookup("user"); user != nil && user.Value.String() != "0" {
		hint = forUser(hint, user.Value.String())
	}
	fmt.Fprintf(c.stderr, "swtee: %s\nhint: %s\n", terminal.Printable(err.Error()), terminal.Printable(hint))
	return status
}

// explainInterruption puts plain words in the place of a context's, which may have
// crossed a channel as text.
func explainInterruption(ctx context.Context, err error) error {
	told := strings.NewReplacer(context.Canceled.Error(), "interrupted", context.Cause(ctx).Error(), "interrupted").Replace(err.Error())
	if told == err.Error() {
		return err
	}
	return &ipc.Error{Cause: told, Remedy: "the command took effect wholly or not at all, and a guess that was sent may have been counted"}
}

// explainSilence says why a service did not answer.
func (c *cli) explainSilence(ctx context.Context, err error, command *cobra.Command) error {
	switch {
	case errors.Is(err, ipc.ErrClosed):
		return remedy.With(fmt.Errorf("no answer came: %w", err),
			"the device lost power or stopped, or an app crashed or hung; the command took effect wholly or not at all, and a guess may have been counted")
	case errors.Is(err, ipc.ErrNotFound) && command.HasParent() && slices.Contains([]string{"lock", "key", "finger"}, command.Parent().Name()):
		if status, down := c.device().Status(ctx); down == nil && status.Bare {
			return &ipc.Error{
				Cause:  "the device was started with --bare, so it has no lock screen, keystore or fingerprint service",
				Remedy: "run `swtee stop`, and start it without --bare",
			}
		}
	}
	return err
}

// forUser adds --user to the commands in a hint. Without it, one who follows
// the hint would change user 0.
func forUser(hint, user string) string {
	return regexp.MustCompile("`swtee (lock|key|finger|gatekeeper) [^`]*`").ReplaceAllStringFunc(hint, func(command string) string {
		if strings.Contains(command, "--user") || strings.Contains(command, "--help") {
			return command
		}
		return strings.TrimSuffix(command, "`") + " --user " + user + "`"
	})
}

func classify(err error, command *cobra.Command) (status int, hint string) {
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
		return exitNeedsAuth, "run `swtee lock unlock`, then try again"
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
