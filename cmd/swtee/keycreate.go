package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/ipc"
)

// ruleFlags are the flags that say what a new key is for, who may use it, and when.
type ruleFlags struct {
	flags                                     *pflag.FlagSet
	auth, timeout, validFrom, validUntil      string
	abilities                                 keys.Abilities
	attestation                               attestationFlags
	strongBox                                 bool
	perOperation, unlocked, rollbackResistant bool
	callerIV, confirmation, keepOnNewFinger   bool
	maxUses                                   uint32
}

func (r *ruleFlags) add(command *cobra.Command) {
	flags := command.Flags()
	r.flags = flags
	flags.StringSliceVar(&r.abilities.Purposes, "purpose", nil, "a `list` of sign, verify, encrypt, decrypt and agree (default: sign for ec, sign and decrypt for rsa, else all that apply)")
	flags.StringSliceVar(&r.abilities.Digests, "digest", nil, "a `list` of none, sha1, sha224, sha256, sha384 and sha512 (default: all but sha1 and sha224; sha256 for hmac)")
	flags.StringSliceVar(&r.abilities.Paddings, "padding", nil, "a `list` of pkcs1, pss, oaep and none for rsa, or of pkcs7 and none (default: pss, oaep, and pkcs1 only to sign; what the modes take)")
	flags.StringSliceVar(&r.abilities.MGFDigests, "mgf-digest", nil, "a `list` of digests for the MGF1 of OAEP (default sha256,sha1)")
	flags.StringSliceVar(&r.abilities.Modes, "mode", nil, "a `list` of gcm, cbc, ctr and ecb (default: gcm for aes, cbc for 3des)")
	flags.StringVar(&r.auth, "auth", "none", "what releases the key: none, password, fingerprint or any")
	flags.StringVar(&r.timeout, "timeout", keys.DefaultTimeout, "how long the key works after an authentication")
	flags.BoolVar(&r.perOperation, "per-operation", false, "need an authentication for each operation, in place of a timeout")
	flags.BoolVar(&r.keepOnNewFinger, "keep-on-new-finger", false, "with --auth fingerprint: keep the key when another finger is enrolled")
	flags.BoolVar(&r.confirmation, "confirmation", false, "sign only a message that the user has confirmed, as with swtee lab confirm")
	flags.BoolVar(&r.callerIV, "caller-iv", false, "let swtee key encrypt take an --iv")
	flags.BoolVar(&r.unlocked, "unlocked-device-required", false, "refuse the key while the user's screen is locked")
	flags.BoolVar(&r.rollbackResistant, "rollback-resistant", false, "make a deletion final, even if the key's file is put back")
	flags.StringVar(&r.validFrom, "valid-from", "", "the `date` before which the key is refused: 2030-01-31, or RFC 3339")
	flags.StringVar(&r.validUntil, "valid-until", "", "the `date` after which the key is refused")
	flags.Uint32Var(&r.maxUses, "max-uses", 0, "refuse the key after this many operations")
	flags.BoolVar(&r.strongBox, "strongbox", false, "keep the key in the StrongBox, and fail if the device has none")
	r.attestation.add(command)
}

func (r *ruleFlags) rules() keys.Rules {
	return keys.Rules{
		Auth:                   r.auth,
		Timeout:                ifGiven(r.flags, "timeout", r.timeout),
		PerOperation:           r.perOperation,
		ValidFrom:              ifGiven(r.flags, "valid-from", r.validFrom),
		ValidUntil:             ifGiven(r.flags, "valid-until", r.validUntil),
		MaxUses:                ifGiven(r.flags, "max-uses", r.maxUses),
		UnlockedDeviceRequired: r.unlocked,
		RollbackResistant:      r.rollbackResistant,
		CallerNonce:            r.callerIV,
		Confirmation:           r.confirmation,
		KeepOnNewFinger:        r.keepOnNewFinger,
		Attestation:            r.attestation.given(),
	}
}

// params adds the flags' parameters to a key's own.
func (k *keyCLI) params(ctx context.Context, flags *ruleFlags, key wire.Params) (wire.Params, error) {
	if flags.strongBox {
		key = keys.ForStrongBox(key)
	} else if flags.attestation.unique {
		return nil, usage.Errorf("--device-unique needs --strongbox")
	}
	key, err := flags.abilities.Apply(key)
	if err != nil {
		return nil, err
	}
	return flags.rules().Apply(ctx, k.keystore(), k.user, key)
}

// explain gives a remedy to the refusals that generate and import share.
func (r *ruleFlags) explain(err error) error {
	switch {
	case r.strongBox && (errors.Is(err, wire.ErrUnsupportedKeySize) || errors.Is(err, wire.ErrUnsupportedECCurve) || errors.Is(err, wire.ErrInvalidArgument) || errors.Is(err, wire.ErrUnsupportedAlgorithm)):
		return ipc.WithHint(err, "a StrongBox takes EC on P-256, RSA of 2048 bits with the exponent 65537, AES of 128 or 256, 3DES, and HMAC of up to 512")
	case errors.Is(err, wire.ErrUnsupportedAlgorithm):
		return ipc.WithHint(err, "ML-DSA came with KeyMint 5: set keymint_version = 5 under [boot] in the settings")
	case errors.Is(err, wire.ErrAttestationKeysNotProvisioned) && ipc.AsError(err).Remedy == "":
		return ipc.WithHint(err, "the device has batch_key = false under [attestation]; --no-attest makes the key without an attestation")
	}
	return err
}

func (k *keyCLI) generateCommand() *cobra.Command {
	var flags ruleFlags
	var algorithm, curveName string
	var bits uint32
	command := k.command("generate ALIAS", `Make a key in KeyMint

A key for --auth fingerprint is lost when another finger is enrolled, unless it has
--keep-on-new-finger. Any bound key is lost when the credential is reset or cleared.`,
		examples("swtee key generate release --auth password --timeout 30s", "swtee key generate vault --algorithm aes --auth any --per-operation",
			"swtee key generate device --strongbox --attest-hex 00ff --app-package com.example.app"),
		func(ctx context.Context, args []string) error {
			params, err := keys.NamedParams(algorithm, curveName, bits)
			if err != nil {
				return err
			}
			params, err = k.params(ctx, &flags, params)
			if err != nil {
				return err
			}
			generate := k.keystore().Generate
			if flags.strongBox {
				generate = k.keystore().GenerateInStrongBox
			}
			key, err := generate(ctx, k.user, args[0], params)
			if errors.Is(err, wire.ErrUnsupportedKeySize) && !flags.strongBox {
				return usage.Wrap(ipc.WithHint(err, "leave out --size for the usual one; docs/keymint.md lists the others"))
			}
			if err != nil {
				return flags.explain(err)
			}
			return k.reportNew(key)
		})
	command.Flags().StringVar(&algorithm, "algorithm", "ec", "ec, ed25519, x25519, rsa, ml-dsa-65, ml-dsa-87, aes, 3des or hmac")
	command.Flags().StringVar(&curveName, "curve", "", "for ec: p224, p256, p384 or p521 (default p256)")
	command.Flags().Uint32Var(&bits, "size", 0, "the key's `bits` (default 2048 for rsa, 256 for aes and hmac)")
	flags.add(command)
	return command
}

func (k *keyCLI) importCommand() *cobra.Command {
	var flags ruleFlags
	var in, passphraseFile string
	var options keys.ImportOptions
	command := k.command("import ALIAS", `Give KeyMint a key that exists already

An EC, RSA, Ed25519, X25519 or ML-DSA private key may be PEM, DER, OpenSSH, PKCS #12 or a
JWK, encrypted or not, and may have been pasted into a variable, JSON or YAML.
A symmetric key, or a bare ML-DSA seed, needs --algorithm.`,
		examples("swtee key import release --in release.pem", "swtee key import upload --in upload.p12 --passphrase-file secret.txt",
			"openssl rand -hex 32 | swtee key import vault --algorithm aes --format hex"),
		func(ctx context.Context, args []string) error {
			file, err := keys.ReadFile(ctx, in, k.stdin)
			if err != nil {
				return err
			}
			defer clear(file)
			options.Passphrase = func() ([]byte, error) { return k.ask().Passphrase(ctx, passphraseFile, in == "-") }
			key, err := keys.DecodeFile(ctx, file, options)
			if err != nil {
				return err
			}
			defer clear(key.Data)
			if key.Remark != "" {
				fmt.Fprintln(k.stderr, key.Remark)
			}
			params, err := k.params(ctx, &flags, key.Params)
			if err != nil {
				return err
			}
			adopt := k.keystore().Import
			if flags.strongBox {
				adopt = k.keystore().ImportInStrongBox
			}
			imported, err := adopt(ctx, k.user, args[0], params, key.Format, key.Data)
			if errors.Is(err, wire.ErrUnsupportedKeySize) && !flags.strongBox {
				return ipc.WithHint(err,
					"RSA takes 1024 to 4096 bits; in bytes, AES takes 16, 24 or 32, 3DES 24, an ML-DSA seed 32, and HMAC 8 to 128; --format says how a symmetric key is written")
			}
			if err != nil {
				return flags.explain(err)
			}
			return k.reportNew(imported)
		})
	command.Flags().StringVar(&in, "in", "-", "the `file` to read")
	command.Flags().StringVar(&options.Algorithm, "algorithm", "", "for a symmetric key: aes, 3des or hmac; for a seed: ml-dsa-65 or ml-dsa-87")
	command.Flags().StringVar(&options.Format, "format", "", "for a symmetric key: raw, hex or base64 (default: raw, unless it is a whole line of hex or base64)")
	command.Flags().StringVar(&passphraseFile, "passphrase-file", "", "a `file` whose first line opens an encrypted key (default: ask)")
	flags.add(command)
	return command
}

func (k *keyCLI) reportNew(key keystore.Key) error {
	summary := keys.Summarize(key)
	return k.report(summary, "user %d has the key %q: %s, auth %s", k.user, key.Alias, summary.Kind(), summary.Auth)
}
