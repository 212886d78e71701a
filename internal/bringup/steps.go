package bringup

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/tpm"
)

func (c *checker) tpmOptions() tpm.Options {
	return tpm.Options{PCRs: c.Device.PCRs, OwnerPassword: c.Device.OwnerPassword}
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
	var binding tpm.Binding
	derived := c.step("derive", func() (_ string, err error) {
		binding, err = c.enroll(ctx)
		return "a root secret, in an encrypted session" + boundTo(binding), err
	})
	if !derived {
		return false
	}
	return c.step("derive again", func() (string, error) {
		return "the same secret, on a new connection", c.derive(ctx, binding)
	})
}

func boundTo(binding tpm.Binding) string {
	if len(binding.PCRs) == 0 {
		return ""
	}
	return ", bound to PCRs " + binding.BoundPCRs().String()
}

// tryDevice boots a throwaway device, and has a PIN release a key on it.
func (c *checker) tryDevice(ctx context.Context) {
	config := c.Device
	config.TPM = c.chip.Spec
	var d *device.Device
	booted := c.step("boot", func() (_ string, err error) {
		config.Dir, err = os.MkdirTemp("", "swtee")
		if err != nil {
			return "", remedy.With(err, "set TMPDIR to a directory that you can write to")
		}
		d, err = device.Start(ctx, config)
		return "a throwaway device", err
	})
	defer func() { _ = os.RemoveAll(config.Dir) }()
	if !booted {
		return
	}
	defer d.Close()
	c.tryPIN(ctx, config.Dir)
}

func (c *checker) tryPIN(ctx context.Context, dir string) {
	gatekeeper := hal.NewGatekeeper(device.Socket(dir, "gatekeeper"))
	defer gatekeeper.Close()
	keyMint := hal.NewKeyMint(device.Socket(dir, "keymint"))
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

// tryCounter runs to its end even if interrupted, so that the index is freed.
func (c *checker) tryCounter(ctx context.Context) (string, error) {
	var counter tpm.Counter
	err := c.chip.use(context.WithoutCancel(ctx), func(conn *tpm.Conn) (err error) {
		counter, err = tpm.ChooseCounter(conn)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, counter.Free(conn, c.Device.OwnerPassword)) }()
		if err := counter.Define(conn, c.Device.OwnerPassword); err != nil {
			return err
		}
		before, err := counter.Read(conn)
		if err != nil {
			return err
		}
		after, err := counter.Step(conn)
		if err != nil {
			return err
		}
		if after != before+1 {
			return remedy.With(fmt.Errorf("%s went from %d to %d in one step", counter, before, after), "do without --anchor on this TPM")
		}
		return nil
	})
	return fmt.Sprintf("%s was defined, stepped twice and freed", counter), err
}

func (c *checker) checkHandles(ctx context.Context) (string, error) {
	now, err := c.chip.Info(ctx)
	if err != nil {
		return "", err
	}
	before := slices.Concat(c.report.Info.Loaded, c.report.Info.Persistent, c.report.Info.NVIndices)
	left := slices.DeleteFunc(slices.Concat(now.Loaded, now.Persistent, now.NVIndices), func(handle string) bool {
		return slices.Contains(before, handle)
	})
	if len(left) > 0 {
		return "", remedy.With(fmt.Errorf("the TPM now also holds %v", left), "if another program was using the TPM, run the check again without it")
	}
	return "nothing is left in the TPM", nil
}
