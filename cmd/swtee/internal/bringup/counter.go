package bringup

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

const noAnchor = "do without --anchor on this TPM"

// withRoot opens a secret that belongs to no real device. It runs to its end even
// if interrupted, so that use can free what it defines.
func (c *checker) withRoot(ctx context.Context, binding tpm.Binding, use func(*tpm.Conn, *tpm.Root) error) error {
	return c.chip.use(context.WithoutCancel(ctx), func(conn *tpm.Conn) error {
		root, err := tpm.OpenRoot(conn, binding, c.tpmOptions())
		if err != nil {
			return err
		}
		return use(conn, root)
	})
}

func (c *checker) tryCounter(ctx context.Context) (string, error) {
	var counter tpm.Counter
	err := c.withRoot(ctx, c.binding, func(conn *tpm.Conn, root *tpm.Root) (err error) {
		counter, err = tpm.ChooseCounter(conn)
		if err != nil {
			return err
		}
		anchor := root.Anchor(counter)
		_, err = defineAndStep(conn, anchor)
		return errors.Join(err, anchor.Free(conn))
	})
	return fmt.Sprintf("%s was defined, stepped twice and freed", counter), err
}

func defineAndStep(conn *tpm.Conn, anchor *tpm.Anchor) (value uint64, _ error) {
	if err := anchor.Define(conn); err != nil {
		return 0, err
	}
	before, err := anchor.Read(conn)
	if err != nil {
		return 0, err
	}
	after, err := anchor.Step(conn)
	if err != nil {
		return 0, err
	}
	if after != before+1 {
		return 0, ipc.WithHint(fmt.Errorf("a counter went from %d to %d in one step", before, after), noAnchor)
	}
	return after, nil
}

// A powerCut is a baseline's record of the counter that it left in the TPM.
type powerCut struct {
	Counter  tpm.Counter `json:"counter"`
	Value    uint64      `json:"value"`
	Resets   uint32      `json:"resets"`   // that the TPM had counted
	Survived bool        `json:"survived"` // and was freed
}

func (c *checker) checkPowerCut(ctx context.Context) (detail string, _ error) {
	if cut := c.baseline.PowerCut; cut != nil && cut.Survived {
		return "a counter kept its value through one, in an earlier check", nil
	}
	err := c.withRoot(ctx, c.baseline.Binding, func(conn *tpm.Conn, root *tpm.Root) (err error) {
		if c.baseline.PowerCut == nil {
			detail, err = c.leaveCounter(conn, root)
		} else {
			detail, err = c.revisitCounter(conn, root, c.baseline.PowerCut)
		}
		return err
	})
	return detail, err
}

func (c *checker) leaveCounter(conn *tpm.Conn, root *tpm.Root) (_ string, err error) {
	cut := new(powerCut)
	if cut.Resets, err = resetCount(conn); err != nil {
		return "", err
	}
	if cut.Counter, err = tpm.ChooseCounter(conn); err != nil {
		return "", err
	}
	anchor := root.Anchor(cut.Counter)
	if cut.Value, err = defineAndStep(conn, anchor); err != nil {
		return "", errors.Join(err, anchor.Free(conn))
	}
	c.baseline.PowerCut = cut
	if err := outfile.Replace(c.Baseline, outfile.Private, c.baseline.writeTo); err != nil {
		return "", errors.Join(err, anchor.Free(conn))
	}
	c.kept = fmt.Sprintf("%#x", cut.Counter.Index)
	return fmt.Sprintf("%s is left at %d; cut the power, then run this again to check and free it", cut.Counter, cut.Value), nil
}

func (c *checker) revisitCounter(conn *tpm.Conn, root *tpm.Root, cut *powerCut) (string, error) {
	anchor, index := root.Anchor(cut.Counter), fmt.Sprintf("%#x", cut.Counter.Index)
	value, err := anchor.Read(conn)
	if errors.Is(err, tpm.ErrAnchorLost) {
		return "", ipc.WithHint(fmt.Errorf("the baseline's counter, %s, is gone", cut.Counter),
			fmt.Sprintf("unless someone freed it, %s; %s", noAnchor, startAgain))
	}
	if err != nil {
		return "", err
	}
	c.kept = index
	if value != cut.Value {
		return "", ipc.WithHint(fmt.Errorf("%s was left at %d, and is now at %d", cut.Counter, cut.Value, value),
			fmt.Sprintf("%s, and free the counter with tpm2_nvundefine %s", noAnchor, index))
	}
	resets, err := resetCount(conn)
	if err != nil {
		return "", err
	}
	if resets == cut.Resets || c.report.Info.Orderly {
		return "", warning{ipc.WithHint(fmt.Errorf("%s is still at %d, but the TPM's last stop was no power cut, or came before that", cut.Counter, value),
			fmt.Sprintf("cut the power without shutting down, and run this again; to give up, run tpm2_nvundefine %s", index))}
	}
	if err := anchor.Free(conn); err != nil {
		return "", err
	}
	c.kept, cut.Survived = "", true
	err = outfile.Replace(c.Baseline, outfile.Private, c.baseline.writeTo)
	return fmt.Sprintf("%s kept its value through a power cut, and was freed", cut.Counter), err
}

func resetCount(conn *tpm.Conn) (uint32, error) {
	clock, err := tpm2.ReadClock{}.Execute(conn)
	if err != nil {
		return 0, warning{ipc.WithHint(fmt.Errorf("reading the TPM's count of resets: %w", err),
			"a device does not need it; to try a power cut, make one with --anchor tpm")}
	}
	return clock.CurrentTime.ClockInfo.ResetCount, nil
}
