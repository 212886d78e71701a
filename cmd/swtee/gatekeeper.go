package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

const maxHandleFile = 4096

type gatekeeperCLI struct {
	*cli
	user      wire.UID
	path      string
	challenge uint64
	replace   bool
}

func (c *cli) gatekeeperCommand() *cobra.Command {
	g := &gatekeeperCLI{cli: c}
	enroll := c.command("enroll", "Enroll a password under a new SID", examples("swtee gatekeeper enroll --user 10"), g.enroll)
	enroll.Flags().BoolVar(&g.replace, "replace", false, "replace an enrollment without its password; keys bound to it are lost")
	change := c.command("change", "Re-enroll with the current password, keeping the SID\n\nIt reads the current password, then the new.",
		examples("swtee gatekeeper change --user 10"), g.change)
	verify := c.command("verify", "Trade a password for an auth token", examples("swtee gatekeeper verify --user 10 --challenge 7"), g.verify)
	verify.Flags().Uint64Var(&g.challenge, "challenge", 0, "the challenge to put in the token")
	status := c.command("status", "Show a user's failures and wait, at no cost", examples("swtee gatekeeper status --user 10"), g.status)
	remove := c.command("delete", "End a user's enrollment", examples("swtee gatekeeper delete --user 10"),
		func(ctx context.Context, _ []string) error {
			return c.done(g.hal().DeleteUser(ctx, g.user), "user %d is deleted", g.user)
		})
	removeAll := c.command("delete-all", "End every enrollment", examples("swtee gatekeeper delete-all"),
		func(ctx context.Context, _ []string) error {
			return c.done(g.hal().DeleteAllUsers(ctx), "all users are deleted")
		})
	for _, command := range []*cobra.Command{enroll, change, verify, status, remove} {
		command.Flags().Var((*decimalFlag)(&g.user), "user", userHelp)
	}
	for _, command := range []*cobra.Command{enroll, change, verify} {
		command.Flags().StringVar(&g.path, "handle", "", "the `file` that holds the password handle (default: one per user in the state directory)")
	}
	return group("gatekeeper", "Enroll and verify passwords, as the HAL does", enroll, change, verify, status, remove, removeAll)
}

func (g *gatekeeperCLI) hal() *hal.Gatekeeper {
	return hal.NewGatekeeper(g.socket("gatekeeper").WithCauses())
}

func (g *gatekeeperCLI) handlePath() string {
	if g.path != "" {
		return g.path
	}
	return filepath.Join(g.dir(), "host", "handles", fmt.Sprint(int32(g.user)))
}

func (g *gatekeeperCLI) handle() (wire.Handle, error) {
	file, err := userfile.Read(g.handlePath(), maxHandleFile)
	if errors.Is(err, os.ErrNotExist) {
		return nil, ipc.WithHint(err, fmt.Sprintf("put the file back if it was lost, or name it with --handle; a new user needs `swtee gatekeeper enroll --user %d` first", g.user))
	}
	if err != nil {
		return nil, err
	}
	handle, err := armor.DecodeField(file, "handle")
	if err != nil {
		return nil, ipc.WithHint(fmt.Errorf("%q is not a password handle: %w", g.handlePath(), err),
			"give the file that "+hint.Command(g.user, "gatekeeper enroll")+" wrote, its bytes in hexadecimal or base64, or what --json printed")
	}
	return handle, nil
}

// explain turns Gatekeeper's refusal of a guess into the command's.
func (g *gatekeeperCLI) explain(ctx context.Context, err error) error {
	client := g.hal()
	return g.halRefusal(client.Explain(ctx, g.user, err),
		func() (hal.Throttle, error) { return client.Throttle(ctx, g.user) })
}

func (g *gatekeeperCLI) enroll(ctx context.Context, _ []string) error {
	_, err := g.hal().Throttle(ctx, g.user)
	switch {
	case err == nil && !g.replace:
		return ipc.WithHint(fmt.Errorf("user %d is already enrolled", g.user),
			"use "+hint.Command(g.user, "gatekeeper change")+", or pass --replace and lose the keys bound to this user")
	case err != nil && !errors.Is(err, wire.ErrGeneral):
		return err
	}
	lost := lostHandle{
		outcome: fmt.Sprintf("user %d has a new enrollment, which ended any earlier one", g.user),
		hint:    "no key is bound to it yet: run " + hint.Command(g.user, "gatekeeper enroll --replace") + " with a --handle that can be written",
	}
	return g.store(ctx, lost, func(password []byte) (hal.Enrollment, error) { return g.hal().Enroll(ctx, g.user, password) })
}

func (g *gatekeeperCLI) change(ctx context.Context, _ []string) error {
	handle, err := g.handle()
	if err != nil {
		return err
	}
	current, err := g.ask().Secret(ctx, "current password")
	if err != nil {
		return err
	}
	lost := lostHandle{
		outcome: "the current password is right",
		hint:    "the old handle and password still work, and the new password does not: make room, and run the command again",
	}
	return g.store(ctx, lost, func(password []byte) (hal.Enrollment, error) {
		enrollment, err := g.hal().Reenroll(ctx, g.user, handle, current, password)
		if err != nil {
			return enrollment, g.explain(ctx, err)
		}
		return enrollment, nil
	})
}

// A lostHandle says where it leaves the user if a new handle cannot be saved.
type lostHandle struct{ outcome, hint string }

// store asks for the new password, enrolls it, and keeps the handle.
func (g *gatekeeperCLI) store(ctx context.Context, lost lostHandle, enroll func([]byte) (hal.Enrollment, error)) error {
	password, err := g.ask().NewSecret(ctx, "new password")
	if err != nil {
		return err
	}
	if len(password) == 0 {
		return usage.Errorf("the new password is empty")
	}
	if g.path == "" {
		if err := os.MkdirAll(filepath.Dir(g.handlePath()), 0o700); err != nil {
			return err
		}
	}
	var enrollment hal.Enrollment
	err = outfile.Replace(g.handlePath(), outfile.Private, func(file io.Writer) (err error) {
		enrollment, err = enroll(password)
		if err != nil {
			return err
		}
		_, err = file.Write(enrollment.Handle)
		return err
	})
	if err != nil && enrollment.Handle != nil {
		return ipc.WithHint(fmt.Errorf("%s, but the new handle could not be saved: %w", lost.outcome, err), lost.hint)
	}
	if err != nil {
		return err
	}
	return g.report(struct {
		verdict
		SID    string `json:"sid"`
		Handle string `json:"handle"`
	}{accepted(), enrollment.SID.String(), hex.EncodeToString(enrollment.Handle)},
		"user %d is enrolled with SID %s", g.user, enrollment.SID)
}

func (g *gatekeeperCLI) verify(ctx context.Context, _ []string) error {
	handle, err := g.handle()
	if err != nil {
		return err
	}
	password, err := g.ask().Secret(ctx, "password")
	if err != nil {
		return err
	}
	if len(password) == 0 {
		return usage.Errorf("the password is empty")
	}
	token, err := g.hal().Verify(ctx, g.user, g.challenge, handle, password)
	if err != nil {
		return g.explain(ctx, err)
	}
	encoded, _ := token.MarshalBinary() // never fails
	return g.report(struct {
		verdict
		SID   string `json:"sid"`
		Token string `json:"token"`
	}{accepted(), token.SID.String(), hex.EncodeToString(encoded)}, "verified SID %s\ntoken %x", token.SID, encoded)
}

func (g *gatekeeperCLI) status(ctx context.Context, _ []string) error {
	state, err := g.hal().Throttle(ctx, g.user)
	if err != nil {
		return err
	}
	return g.reportThrottle(state)
}
