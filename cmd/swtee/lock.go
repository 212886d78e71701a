package main

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/ipc"
)

type lockCLI struct {
	*cli
	user                   wire.UID
	chosen                 typeFlag
	out                    string
	reset, showKey, revoke bool
	challenge              uint64
}

// A typeFlag is a credential's type, or zero if none was given.
type typeFlag locksettings.Type

func (t *typeFlag) Type() string { return "type" }

func (t *typeFlag) String() string {
	if *t == 0 {
		return ""
	}
	return locksettings.Type(*t).String()
}

func (t *typeFlag) Set(name string) error {
	for _, known := range []locksettings.Type{locksettings.TypePIN, locksettings.TypePassword, locksettings.TypePattern} {
		if strings.EqualFold(name, known.String()) {
			*t = typeFlag(known)
			return nil
		}
	}
	return errors.New("it takes pin, password or pattern")
}

func (c *cli) lockCommand() *cobra.Command {
	l := &lockCLI{cli: c}
	set := c.command("set", `Give a user a PIN, a password or a pattern

A pattern is its dots, numbered 1 to 9 row by row. The screen is left locked:
keys that are bound to the credential work only after an unlock.`,
		examples("swtee lock set", "swtee lock set --user 10 --type password"), l.set)
	set.Flags().BoolVar(&l.reset, "reset", false, "replace a credential without knowing it; the storage key, bound keys and fingers are lost")
	unlock := c.command("unlock", "Unlock the screen, and release the user's keys", examples("swtee lock unlock", "echo 1234 | swtee lock unlock --json"), l.unlock)
	unlock.Flags().BoolVar(&l.showKey, "show-key", false, "print the user's storage key")
	unlock.Flags().Uint64Var(&l.challenge, "challenge", 0, "the challenge to put in the auth token")
	change := c.command("change", "Change the credential, keeping the user's keys\n\nIt reads the current credential, then the new.",
		examples("swtee lock change --type password"), l.change)
	token := c.command("token", "Make a recovery token, and end any earlier one\n\nIt reads the credential. The token is shown only once.",
		examples("swtee lock token --out recovery.txt"), l.token)
	token.Flags().BoolVar(&l.revoke, "revoke", false, "end the token, and make no other")
	token.Flags().StringVarP(&l.out, "out", "o", "-", "the `file` to write; it stays as it was if the credential is refused")
	token.MarkFlagsMutuallyExclusive("revoke", "out")
	restore := c.command("recover", "Replace a forgotten credential, keeping the user's keys\n\nIt reads the recovery token, then the new credential.",
		examples("swtee lock recover"), l.recover)
	for command, help := range map[*cobra.Command]string{
		set: "pin (the default), password or pattern", unlock: "pin, password or pattern (default: the user's)",
		change: "of the new credential: pin, password or pattern (default: as before)", restore: "pin, password or pattern (default: as before)",
	} {
		command.Flags().Var(&l.chosen, "type", help)
	}
	return withUser(&l.user, group("lock", "Set and use the lock screen", set, unlock, change,
		c.command("clear", "Remove the credential; bound keys and fingers are lost", examples("swtee lock clear"), l.clear),
		token, restore,
		c.command("now", "Lock the screen", examples("swtee lock now"), func(ctx context.Context, _ []string) error {
			return c.done(c.lockScreen().Lock(ctx, l.user), "user %d is locked", l.user)
		}),
		c.command("status", "Show a user's lock, failures and wait, at no cost", examples("swtee lock status"), l.status)))
}

func (c *cli) lockScreen() *locksettings.Client { return locksettings.New(c.socket("locksettings")) }

func credentialNoun(t locksettings.Type) string {
	if t == locksettings.TypePIN {
		return "PIN"
	}
	return t.String()
}

// credentialType returns the type of a user who must have a credential.
func (c *cli) credentialType(ctx context.Context, user wire.UID) (locksettings.Type, error) {
	status, err := c.lockScreen().Status(ctx, user)
	if err != nil {
		return locksettings.TypeNone, err
	}
	if status.Type == locksettings.TypeNone {
		return locksettings.TypeNone, locksettings.ErrNoCredential.With("user %d", user)
	}
	return status.Type, nil
}

// askCurrent asks for the credential that a user has.
func (c *cli) askCurrent(ctx context.Context, user wire.UID) (current locksettings.Credential, err error) {
	current.Type, err = c.credentialType(ctx, user)
	if err != nil {
		return current, err
	}
	current.Secret, err = c.ask().Secret(ctx, "current "+credentialNoun(current.Type))
	return current, err
}

func (l *lockCLI) askNew(ctx context.Context, otherwise locksettings.Type) (next locksettings.Credential, err error) {
	next.Type = cmp.Or(locksettings.Type(l.chosen), otherwise)
	next.Secret, err = l.ask().NewSecret(ctx, "new "+credentialNoun(next.Type))
	if err != nil {
		return next, err
	}
	if err := next.Check(); err != nil {
		return next, ipc.WithHint(err, "nothing was changed; --type chooses pin, password or pattern")
	}
	return next, nil
}

func (l *lockCLI) set(ctx context.Context, _ []string) error {
	// Refuse before the credential is typed twice. Any other failure is passed over,
	// since a reset must work even if the old credential's limiter does not.
	has, err := l.credentialType(ctx, l.user)
	switch {
	case errors.Is(err, ipc.ErrNotFound):
		return err
	case err == nil && !l.reset:
		return locksettings.ErrHasCredential.With("user %d has a %s", l.user, credentialNoun(has))
	}
	next, err := l.askNew(ctx, locksettings.TypePIN)
	if err != nil {
		return err
	}
	set := l.lockScreen().Set
	if l.reset {
		set = l.lockScreen().Reset
	}
	return l.reportGuess(set(ctx, l.user, next), "user %d has a %s, and is locked", l.user, credentialNoun(next.Type))
}

func (l *lockCLI) unlock(ctx context.Context, _ []string) error {
	guess := locksettings.Credential{Type: locksettings.Type(l.chosen)}
	status, err := l.lockScreen().Status(ctx, l.user)
	if err != nil {
		return err
	}
	text := fmt.Sprintf("user %d has no credential, and is not locked", l.user)
	if status.Type != locksettings.TypeNone {
		text = fmt.Sprintf("user %d is unlocked", l.user)
		guess.Secret, err = l.ask().Secret(ctx, credentialNoun(cmp.Or(guess.Type, status.Type)))
		if err != nil {
			return err
		}
	}
	unlocked, err := l.lockScreen().UnlockFor(ctx, l.user, guess, l.challenge)
	if err != nil {
		return l.serviceRefusal(err)
	}
	result := struct {
		verdict
		StorageKey string `json:"storage_key,omitempty"`
	}{verdict: accepted()}
	if l.showKey {
		result.StorageKey = hex.EncodeToString(unlocked.StorageKey[:])
		text += "\nstorage key " + result.StorageKey
	}
	return l.report(result, "%s", text)
}

func (l *lockCLI) change(ctx context.Context, _ []string) error {
	current, err := l.askCurrent(ctx, l.user)
	if err != nil {
		return err
	}
	next, err := l.askNew(ctx, current.Type)
	if err != nil {
		return err
	}
	return l.reportGuess(l.lockScreen().Change(ctx, l.user, current, next), "user %d has a new %s", l.user, credentialNoun(next.Type))
}

func (l *lockCLI) clear(ctx context.Context, _ []string) error {
	current, err := l.askCurrent(ctx, l.user)
	if err != nil {
		return err
	}
	return l.reportGuess(l.lockScreen().Clear(ctx, l.user, current), "user %d has no credential", l.user)
}

func (l *lockCLI) token(ctx context.Context, _ []string) error {
	current, err := l.askCurrent(ctx, l.user)
	if err != nil {
		return err
	}
	if l.revoke {
		return l.reportGuess(l.lockScreen().RevokeRecoveryToken(ctx, l.user, current), "user %d has no recovery token", l.user)
	}
	if l.out == "-" {
		return l.serviceRefusal(l.lockScreen().DeliverRecoveryToken(ctx, l.user, current, l.printToken))
	}
	// A file that cannot be written costs no guess.
	if err := outfile.CheckWritable(l.out); err != nil {
		return err
	}
	file := outfile.Secret{Path: l.out}
	err = l.lockScreen().DeliverRecoveryTokenOver(ctx, l.user, current, file.Earlier(), file.Write)
	return l.reportGuess(err, "the recovery token of user %d is in %q", l.user, l.out)
}

func (l *lockCLI) printToken(token string) error {
	return l.report(struct {
		verdict
		Token string `json:"token"`
	}{accepted(), token}, "%s", token)
}

func (l *lockCLI) recover(ctx context.Context, _ []string) error {
	status, err := l.lockScreen().Status(ctx, l.user)
	switch {
	case err != nil && l.chosen == 0:
		return err
	case err != nil: // recovery must work even if the credential's limiter cannot be asked
	case status.Type == locksettings.TypeNone:
		return locksettings.ErrNoCredential.With("user %d", l.user)
	case !status.Recovery:
		return locksettings.ErrNoRecoveryToken.With("user %d", l.user)
	}
	token, err := l.ask().Secret(ctx, "recovery token")
	if err != nil {
		return err
	}
	next, err := l.askNew(ctx, status.Type)
	if err != nil {
		return err
	}
	return l.reportGuess(l.lockScreen().Recover(ctx, l.user, string(token), next), "user %d has a new %s", l.user, credentialNoun(next.Type))
}

func (l *lockCLI) status(ctx context.Context, _ []string) error {
	s, err := l.lockScreen().Status(ctx, l.user)
	if err != nil {
		return err
	}
	wait := max(s.Wait, s.AccountWait)
	result := struct {
		codedVerdict
		Type     string `json:"type"`
		Locked   bool   `json:"locked"`
		Primary  string `json:"primary,omitempty"`
		SID      string `json:"sid,omitempty"`
		Recovery bool   `json:"recovery_token"`
	}{codedVerdict{verdict: waitVerdict(wait, s.Failures)}, s.Type.String(), s.Locked, s.Primary, "", s.Recovery}
	guesses := describeThrottle(s.Failures, wait)
	if s.AccountWait > 0 {
		result.Result, result.Code = string(locksettings.LockedOut), locksettings.AccountLockout
		guesses += fmt.Sprintf(" (account lockout, code %d)", result.Code)
	}
	if s.Type == locksettings.TypeNone {
		return l.report(result, "user %d has no credential", l.user)
	}
	result.SID = s.SID.String()
	screen, recovery := "unlocked", "none"
	if s.Locked {
		screen = "locked"
	}
	if s.Recovery {
		recovery = "by token"
	}
	return l.reportWith(result, func(w io.Writer) {
		fmt.Fprintf(w, "user\t%d, %s\n", l.user, screen)
		fmt.Fprintf(w, "credential\t%s, guarded by %s\nSID\t%s\n", credentialNoun(s.Type), s.Primary, s.SID)
		fmt.Fprintf(w, "recovery\t%s\nguesses\t%s\n", recovery, guesses)
	})
}
