package bringup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/scratch"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/tpm"
)

func (c *checker) tpmOptions() tpm.Options {
	return tpm.Options{PCRs: c.Device.PCRs, OwnerPassword: c.Device.OwnerPassword, OtherOwnerPasswords: c.Device.OtherOwnerPasswords}
}

func (c *checker) enroll(ctx context.Context) (binding tpm.Binding, err error) {
	err = c.chip.use(ctx, func(conn *tpm.Conn) error {
		binding, _, err = tpm.Enroll(conn, c.tpmOptions())
		return err
	})
	return binding, err
}

// derive fails unless the secret is the one that enroll saw.
func (c *checker) derive(ctx context.Context, binding tpm.Binding) error {
	return c.chip.use(ctx, func(conn *tpm.Conn) error {
		_, err := tpm.Derive(conn, binding, c.tpmOptions())
		return err
	})
}

func (c *checker) deriveTwice(ctx context.Context) bool {
	derived := c.step("derive", func() (_ string, err error) {
		c.binding, err = c.enroll(ctx)
		return "a root secret, in an encrypted session" + boundTo(c.binding), err
	})
	if !derived {
		return false
	}
	c.warnOfPCRs("pcrs", c.binding, "--pcrs")
	return c.step("derive again", func() (string, error) {
		return "the same secret, on a new connection", c.derive(ctx, c.binding)
	})
}

// tryRebind does to the check's own secret what a recovery and an update do to a device's.
func (c *checker) tryRebind(ctx context.Context) {
	recovered := c.step("recover", func() (string, error) {
		return "a recovery key opens the secret, and the TPM seals and unseals it", c.recoverWith(ctx, c.Device.PCRs)
	})
	if recovered && len(c.Device.PCRs) == 0 && slices.Contains(c.report.Info.PCRBanks, "sha256") {
		c.step("seal to a pcr", func() (string, error) {
			if err := c.recoverWith(ctx, tpm.PCRs{7}); err != nil {
				return "", warning{ipc.WithHint(err, "do without --pcrs, or "+updateFirmware)}
			}
			return "the TPM unseals it under a policy too", nil
		})
	}
}

func (c *checker) recoverWith(ctx context.Context, pcrs tpm.PCRs) error {
	err := c.withRoot(ctx, c.binding, func(conn *tpm.Conn, root *tpm.Root) error {
		key, err := root.AddRecoveryKey()
		if err != nil {
			return err
		}
		if root, err = tpm.RecoverRoot(conn, root.Binding, key, c.tpmOptions()); err != nil {
			return err
		}
		return root.Rebind(conn, pcrs, nil)
	})
	if errors.Is(err, tpm2.TPMRCObjectMemory) {
		return warning{ipc.WithHint(err, "a device boots, but a rebind or a recovery needs room for two objects; "+ipc.AsError(err).Remedy)}
	}
	if errors.As(err, new(tpm2.TPMRC)) {
		return ipc.WithHint(err, "a device on this TPM could not be updated, nor one be recovered onto it; "+updateFirmware)
	}
	return err
}

func (c *checker) warnOfPCRs(name string, binding tpm.Binding, how string) {
	if weak := binding.WeakPCRs(); len(weak) > 0 {
		c.add(Line{
			Name: name, Status: Warn, Detail: "some registers bind nothing: " + strings.Join(weak, ", "),
			Remedy: "choose registers that this board measures into, with " + how + "; tpm2_pcrread shows their values",
		})
	}
}

func boundTo(binding tpm.Binding) (text string) {
	if binding.SRKHandle != 0 {
		text = fmt.Sprintf(", sealed under the persistent SRK %#x", binding.SRKHandle)
	}
	if len(binding.PCRs) > 0 {
		text += ", bound to PCRs " + binding.BoundPCRs().String()
	}
	return text
}

// checkDevice finds out whether the device in the state directory can boot.
func (c *checker) checkDevice(ctx context.Context) {
	id := c.chip.device
	if id == nil {
		return
	}
	elsewhere := c.chip.Spec != id.TPM
	if elsewhere && (c.chip.Spec.InStateDir() || id.TPM.InStateDir()) {
		return
	}
	config := c.Device
	config.Dir, config.TPM = c.chip.stateDir, c.chip.Spec
	c.step("device", func() (string, error) {
		err := device.CheckBoot(ctx, config)
		if elsewhere && errors.Is(err, tpm.ErrDifferentTPM) { // such as a new board, before a recovery
			return "", warning{err}
		}
		return fmt.Sprintf("%q can boot: %s", config.Dir, id.DescribeTPM()), err
	})
	if id.Binding.ExpectsAny {
		c.add(Line{Name: "update", Status: Warn, Detail: statedir.AnyValuesRisk, Remedy: statedir.AnyValuesRemedy})
	}
	if id.Binding.SRKHandle != 0 {
		c.step("device's srk", func() (string, error) {
			return "it is exempt from the TPM's lockout", c.checkSRK(ctx, id.Binding.SRKHandle)
		})
	}
	if !id.TPM.InStateDir() { // nothing is ever measured into a simulated TPM
		c.warnOfPCRs("device's pcrs", *id.Binding, "`swtee tpm rebind --pcrs LIST`")
	}
}

func (c *checker) checkSRK(ctx context.Context, handle uint32) error {
	return c.chip.use(ctx, func(conn *tpm.Conn) error {
		if risk := tpm.LockoutRisk(conn, handle); risk != nil {
			return warning{risk}
		}
		return nil
	})
}

// tryDevice boots a throwaway device, and has a PIN release a key on it.
func (c *checker) tryDevice(ctx context.Context) {
	config := c.Device
	config.TPM = c.chip.Spec
	var dir *scratch.Dir
	var d *device.Device
	booted := c.step("boot", func() (_ string, err error) {
		if dir, err = scratch.Make(""); err != nil {
			return "", err
		}
		config.Dir = dir.Path
		d, err = device.Start(ctx, config)
		return "a throwaway device", err
	})
	if dir != nil {
		defer func() { _ = dir.Remove() }()
	}
	if !booted {
		return
	}
	defer d.Close()
	c.tryPIN(ctx, config.Dir)
}

func (c *checker) tryPIN(ctx context.Context, dir string) {
	gatekeeper := hal.NewGatekeeper(deviceclient.Socket(dir, "gatekeeper"))
	defer gatekeeper.Close()
	keyMint := hal.NewKeyMint(deviceclient.Socket(dir, "keymint"))
	defer keyMint.Close()

	pin := []byte("1234")
	var user hal.Enrollment
	enrolled := c.step("enroll", func() (_ string, err error) {
		user, err = gatekeeper.Enroll(ctx, 0, pin)
		return "a PIN, with SID " + user.SID.String(), err
	})
	if !enrolled {
		return
	}
	var token authtoken.Token
	verified := c.step("verify", func() (_ string, err error) {
		token, err = gatekeeper.Verify(ctx, 0, 0, user.Handle, pin)
		return "an auth token", err
	})
	if !verified {
		return
	}
	c.step("use a key", func() (string, error) {
		return "it signs with that token, and not without", tryBoundKey(ctx, keyMint, token)
	})
}

func tryBoundKey(ctx context.Context, keyMint *hal.KeyMint, token authtoken.Token) error {
	digest := wire.TagDigest.Of(wire.DigestSHA256)
	key, err := keyMint.GenerateKey(ctx, wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmHMAC), wire.TagKeySize.Of(256), wire.TagPurpose.Of(wire.PurposeSign),
		digest, wire.TagMinMACLength.Of(256),
		wire.TagUserSecureID.Of(token.SID), wire.TagUserAuthType.Of(authtoken.Password), wire.TagAuthTimeout.Of(300),
	}, nil)
	if err != nil {
		return err
	}
	sign := func(token authtoken.Token) error {
		op, err := keyMint.Begin(ctx, wire.PurposeSign, key.Blob, wire.Params{digest, wire.TagMACLength.Of(256)}, token)
		if err != nil {
			return err
		}
		_, err = op.Finish(ctx, []byte("hello"), nil, authtoken.Token{})
		return err
	}
	if !errors.Is(sign(authtoken.Token{}), wire.ErrKeyUserNotAuthenticated) {
		return errors.New("the key did not ask for a token")
	}
	return sign(token)
}

func (c *checker) checkHandles(ctx context.Context) (string, error) {
	now, err := c.chip.Info(ctx)
	if err != nil {
		return "", err
	}
	before := slices.Concat(c.report.Info.Loaded, c.report.Info.Persistent, c.report.Info.NVIndices)
	left := slices.DeleteFunc(slices.Concat(now.Loaded, now.Persistent, now.NVIndices), func(handle string) bool {
		return slices.Contains(before, handle) || handle == c.kept
	})
	if len(left) > 0 {
		return "", ipc.WithHint(fmt.Errorf("the TPM now also holds %v", left), "if another program was using the TPM, run the check again without it")
	}
	if c.kept != "" {
		return "nothing is left in the TPM but the baseline's counter, " + c.kept, nil
	}
	return "nothing is left in the TPM", nil
}
