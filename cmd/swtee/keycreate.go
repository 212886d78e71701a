package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/keyfile"
	"github.com/swtee/swtee/internal/keyinfo"
	"github.com/swtee/swtee/internal/keyparams"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/usage"
)

// ruleFlags are the flags that say who may use a new key, and when.
type ruleFlags struct {
	flags                                     *pflag.FlagSet
	auth, timeout, validFrom, validUntil      string
	challenge                                 string
	perOperation, unlocked, rollbackResistant bool
	maxUses                                   uint32
}

func (r *ruleFlags) add(command *cobra.Command) {
	flags := command.Flags()
	r.flags = flags
	flags.StringVar(&r.auth, "auth", "none", "what releases the key: none, password, fingerprint or any")
	flags.StringVar(&r.timeout, "timeout", keyparams.DefaultTimeout, "how long the key works after an authentication")
	flags.BoolVar(&r.perOperation, "per-operation", false, "need an authentication for each operation, in place of a timeout")
	flags.BoolVar(&r.unlocked, "unlocked-device-required", false, "refuse the key while the user's screen is locked")
	flags.BoolVar(&r.rollbackResistant, "rollback-resistant", false, "make a deletion final, even if the key's file is put back")
	flags.StringVar(&r.validFrom, "valid-from", "", "the `date` before which the key is refused: 2030-01-31, or RFC 3339")
	flags.StringVar(&r.validUntil, "valid-until", "", "the `date` after which the key is refused")
	flags.Uint32Var(&r.maxUses, "max-uses", 0, "refuse the key after this many operations")
	flags.StringVar(&r.challenge, "attest", keyparams.DefaultChallenge, "the `challenge` in an asymmetric key's attestation, up to 128 bytes")
}

func (r *ruleFlags) rules() keyparams.Rules {
	return keyparams.Rules{
		Auth:                   r.auth,
		Timeout:                ifGiven(r.flags, "timeout", r.timeout),
		PerOperation:           r.perOperation,
		ValidFrom:              ifGiven(r.flags, "valid-from", r.validFrom),
		ValidUntil:             ifGiven(r.flags, "valid-until", r.validUntil),
		MaxUses:                ifGiven(r.flags, "max-uses", r.maxUses),
		UnlockedDeviceRequired: r.unlocked,
		RollbackResistant:      r.rollbackResistant,
		Challenge:              ifGiven(r.flags, "attest", r.challenge),
	}
}

func (k *keyCLI) generateCommand() *cobra.Command {
	var flags ruleFlags
	var algorithm, curveName string
	var bits uint32
	command := k.command("generate ALIAS", `Make a key in KeyMint

A key for --auth fingerprint is lost when another finger is enrolled. One for
password or any is lost when the credential is reset or cleared.`,
		examples("swtee key generate release --auth password --timeout 30s", "swtee key generate vault --algorithm aes --auth any --per-operation"),
		func(ctx context.Context, args []string) error {
			params, err := keyparams.Named(algorithm, curveName, bits)
			if err != nil {
				return err
			}
			params, err = flags.rules().Apply(ctx, k.keystore(), k.user, params)
			if err != nil {
				return err
			}
			key, err := k.keystore().Generate(ctx, k.user, args[0], params)
			if errors.Is(err, wire.ErrUnsupportedKeySize) {
				return usage.Wrap(remedy.With(err, "leave out --size for the usual one; docs/keymint.md lists the others"))
			}
			if err != nil {
				return err
			}
			return k.reportNew(key)
		})
	command.Flags().StringVar(&algorithm, "algorithm", "ec", "ec, ed25519, x25519, rsa, aes, 3des or hmac")
	command.Flags().StringVar(&curveName, "curve", "", "for ec: p224, p256, p384 or p521 (default p256)")
	command.Flags().Uint32Var(&bits, "size", 0, "the key's `bits` (default 2048 for rsa, 256 for aes and hmac)")
	flags.add(command)
	return command
}

func (k *keyCLI) importCommand() *cobra.Command {
	var flags ruleFlags
	var in, algorithm string
	command := k.command("import ALIAS", `Give KeyMint a key that exists already

An EC, RSA, Ed25519 or X25519 private key is read as openssl writes it: PEM or
DER, PKCS #8 or traditional, and not encrypted. A symmetric key is its raw bytes,
and needs --algorithm.`,
		examples("swtee key import release --in release.pem", "openssl rand 32 | swtee key import vault --algorithm aes"),
		func(ctx context.Context, args []string) error {
			file, err := keyfile.Read(ctx, in, k.stdin)
			if err != nil {
				return err
			}
			defer clear(file)
			key, err := keyfile.Decode(file, algorithm)
			if err != nil {
				return err
			}
			defer clear(key.Data)
			params, err := flags.rules().Apply(ctx, k.keystore(), k.user, key.Params)
			if err != nil {
				return err
			}
			imported, err := k.keystore().Import(ctx, k.user, args[0], params, key.Format, key.Data)
			if errors.Is(err, wire.ErrUnsupportedKeySize) {
				return remedy.With(err, "RSA takes 1024 to 4096 bits; in raw bytes, AES takes 16, 24 or 32, 3DES 24, and HMAC 8 to 128")
			}
			if err != nil {
				return err
			}
			return k.reportNew(imported)
		})
	command.Flags().StringVar(&in, "in", "-", "the `file` to read")
	command.Flags().StringVar(&algorithm, "algorithm", "", "for a symmetric key: aes, 3des or hmac")
	flags.add(command)
	return command
}

func (k *keyCLI) reportNew(key keystore.Key) error {
	summary := keyinfo.Summarize(key)
	return k.report(summary, "user %d has the key %q: %s, auth %s", k.user, key.Alias, summary.Algorithm, summary.Auth)
}
