package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// keyProof are the flags that authenticate as part of a key's use.
type keyProof struct {
	credential, awaitFinger bool
	finger                  string
}

func (p *keyProof) add(command *cobra.Command) {
	flags := command.Flags()
	flags.BoolVar(&p.credential, "unlock", false, "ask for the credential first; in a pipe it is the line before the data")
	flags.StringVar(&p.finger, "finger", "", "touch the sensor with the finger of this `name` first")
	flags.BoolVar(&p.awaitFinger, "wait-for-finger", false, "wait until swtee finger touch is run elsewhere")
	command.MarkFlagsMutuallyExclusive("unlock", "finger", "wait-for-finger")
}

// prover returns the function that authenticates for a challenge. It asks for a
// credential now, before any data is read from the same input.
func (u *keyUse) prover(ctx context.Context, perOperation bool) (func(challenge uint64) error, error) {
	types, _ := wire.TagUserAuthType.Get(u.key.Params())
	switch {
	case u.key.Lost: // keystore says why
	case u.proof.finger != "" || u.proof.awaitFinger:
		return func(challenge uint64) error { return u.verdictOnly(ofFinger(u.proveByFinger(ctx, challenge))) }, nil
	case u.proof.credential, perOperation && types&authtoken.Password != 0 && u.ask().Interactive():
		credential, err := u.askCurrent(ctx, u.user)
		return func(challenge uint64) error {
			_, err := u.lockScreen().UnlockFor(ctx, u.user, credential, challenge)
			return u.verdictOnly(err)
		}, err
	case perOperation:
		return nil, exitError{&ipc.Error{
			Cause:  fmt.Sprintf("the key needs authentication for each operation (%s)", wire.ErrKeyUserNotAuthenticated.Name()),
			Remedy: "add --unlock, --finger NAME or --wait-for-finger",
		}, exitNeedsAuth}
	}
	return func(uint64) error { return nil }, nil
}

// verdictOnly is judged for a guess whose success is not the command's end.
func (c *cli) verdictOnly(err error) error {
	if err == nil {
		return nil
	}
	return c.judged(err, "")
}

func (u *keyUse) proveByFinger(ctx context.Context, challenge uint64) error {
	sensor := u.sensor()
	if challenge != 0 || u.proof.awaitFinger { // otherwise the touch unlocks the screen too
		prompt, err := sensor.Authenticate(ctx, u.user, challenge)
		if err != nil {
			return err
		}
		defer prompt.Cancel(ctx)
		if u.proof.awaitFinger {
			fmt.Fprintf(u.stderr, "Waiting for `swtee finger touch NAME --user %d`\n", u.user)
			_, err := prompt.Wait(ctx)
			return err
		}
	}
	_, err := sensor.Touch(ctx, u.user, u.proof.finger)
	return err
}
