package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/tpm"
)

func (b *bringUp) options() tpm.Options {
	return tpm.Options{PCRs: b.config.PCRs, OwnerPassword: b.config.OwnerPassword}
}

func (b *bringUp) enroll(ctx context.Context) (binding tpm.Binding, err error) {
	err = b.chip.use(ctx, func(conn *tpm.Conn) error {
		binding, _, err = tpm.Enroll(conn, b.options())
		return err
	})
	return binding, err
}

// derive fails unless the secret is the one that enroll saw.
func (b *bringUp) derive(ctx context.Context, binding tpm.Binding) error {
	return b.chip.use(ctx, func(conn *tpm.Conn) error {
		_, err := tpm.Derive(conn, binding, b.options())
		return err
	})
}

func (b *bringUp) deriveTwice(ctx context.Context) bool {
	var binding tpm.Binding
	return b.step("derive", func() (_ string, err error) {
		binding, err = b.enroll(ctx)
		return "a root secret, in an encrypted session" + boundTo(binding), err
	}) && b.step("derive again", func() (string, error) {
		return "the same secret, on a new connection", b.derive(ctx, binding)
	})
}

func boundTo(binding tpm.Binding) string {
	if len(binding.PCRs) == 0 {
		return ""
	}
	return ", bound to PCRs " + binding.BoundPCRs().String()
}

const (
	baselineVersion = 1
	maxBaseline     = 16 << 10
)

// A baseline records a root secret that no device uses, without holding it.
type baseline struct {
	Version  int         `json:"version"`
	Firmware string      `json:"firmware"`
	Binding  tpm.Binding `json:"binding"`
}

func (b *bringUp) checkBaseline(ctx context.Context) (string, error) {
	const startAgain = "to record the present key, name a new baseline file"
	data, err := userfile.Read(b.baselineFile, maxBaseline)
	if errors.Is(err, fs.ErrNotExist) {
		return b.recordBaseline(ctx)
	}
	var old baseline
	if err == nil {
		err = json.Unmarshal(data, &old)
	}
	switch {
	case old.Version > baselineVersion:
		return "", ipc.ErrNewerFormat.With("%q is version %d, and this swtee reads %d", b.baselineFile, old.Version, baselineVersion)
	case err != nil:
		return "", remedy.With(fmt.Errorf("%q is not a baseline: %w", b.baselineFile, err), startAgain)
	case old.Version != baselineVersion:
		return "", remedy.With(fmt.Errorf("%q is not a baseline", b.baselineFile), startAgain)
	}
	firmware := fmt.Sprintf("firmware %.40s then, %s now", old.Firmware, b.Info.Firmware)
	if err := b.derive(ctx, old.Binding); err != nil {
		return "", remedy.With(fmt.Errorf("the baseline's key is not to be had (%s): %w", firmware, err),
			"a device made at that time would not boot now; "+startAgain)
	}
	return "the key is the same" + boundTo(old.Binding) + "; " + firmware, nil
}

func (b *bringUp) recordBaseline(ctx context.Context) (string, error) {
	return fmt.Sprintf("recorded in %q; run again after a reboot or an update", b.baselineFile),
		userfile.Replace(b.baselineFile, userfile.Private, func(w io.Writer) error {
			binding, err := b.enroll(ctx)
			if err != nil {
				return err
			}
			encoder := json.NewEncoder(w)
			encoder.SetIndent("", "  ")
			return encoder.Encode(baseline{baselineVersion, b.Info.Firmware, binding})
		})
}

// tryDevice boots a throwaway device, and has a PIN release a key on it.
func (b *bringUp) tryDevice(ctx context.Context) {
	config := b.config
	config.Log = b.cli.logger(slog.LevelError)
	var d *device.Device
	booted := b.step("boot", func() (_ string, err error) {
		if config.Dir, err = os.MkdirTemp("", "swtee"); err != nil {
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
	gatekeeper, keyMint := hal.NewGatekeeper(device.Socket(config.Dir, "gatekeeper")), hal.NewKeyMint(device.Socket(config.Dir, "keymint"))
	defer gatekeeper.Close()
	defer keyMint.Close()

	pin := []byte("1234")
	var user hal.Enrollment
	var token authtoken.Token
	_ = b.step("enroll", func() (_ string, err error) {
		user, err = gatekeeper.Enroll(ctx, 0, pin)
		return "a PIN, with SID " + user.SID.String(), err
	}) && b.step("verify", func() (_ string, err error) {
		token, err = gatekeeper.Verify(ctx, 0, 0, user.Handle, pin)
		return "an auth token", err
	}) && b.step("use a key", func() (string, error) {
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
		if err == nil {
			_, err = op.Finish(ctx, []byte("hello"), nil, authtoken.Token{})
		}
		return err
	}
	if !errors.Is(sign(authtoken.Token{}), wire.ErrKeyUserNotAuthenticated) {
		return errors.New("the key did not ask for a token")
	}
	return sign(token)
}

// tryCounter runs to its end even if interrupted, so that the index is freed.
func (b *bringUp) tryCounter(ctx context.Context) (string, error) {
	var counter tpm.Counter
	err := b.chip.use(context.WithoutCancel(ctx), func(conn *tpm.Conn) (err error) {
		if counter, err = tpm.ChooseCounter(conn); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, counter.Free(conn, b.config.OwnerPassword)) }()
		if err := counter.Define(conn, b.config.OwnerPassword); err != nil {
			return err
		}
		before, err := counter.Read(conn)
		if err != nil {
			return err
		}
		after, err := counter.Step(conn)
		if err == nil && after != before+1 {
			err = remedy.With(fmt.Errorf("%s went from %d to %d in one step", counter, before, after), "do without --anchor on this TPM")
		}
		return err
	})
	return fmt.Sprintf("%s was defined, stepped twice and freed", counter), err
}

func (b *bringUp) checkHandles(ctx context.Context) (string, error) {
	now, err := b.chip.info(ctx)
	if err != nil {
		return "", err
	}
	before := slices.Concat(b.Info.Loaded, b.Info.Persistent, b.Info.NVIndices)
	left := slices.DeleteFunc(slices.Concat(now.Loaded, now.Persistent, now.NVIndices), func(handle string) bool {
		return slices.Contains(before, handle)
	})
	if len(left) > 0 {
		return "", remedy.With(fmt.Errorf("the TPM now also holds %v", left), "if another program was using the TPM, run the check again without it")
	}
	return "nothing is left in the TPM", nil
}
