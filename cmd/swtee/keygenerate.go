package main

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// keyRules are the flags that say who may use a new key, and when.
type keyRules struct {
	command                                   *cobra.Command
	auth, timeout, validFrom, validUntil      string
	challenge                                 string
	perOperation, unlocked, rollbackResistant bool
	maxUses                                   uint32
}

func (r *keyRules) add(command *cobra.Command) {
	r.command = command
	flags := command.Flags()
	flags.StringVar(&r.auth, "auth", "none", "what releases the key: none, password, fingerprint or any")
	flags.StringVar(&r.timeout, "timeout", "5m", "how long the key works after an authentication")
	flags.BoolVar(&r.perOperation, "per-operation", false, "need an authentication for each operation, in place of a timeout")
	flags.BoolVar(&r.unlocked, "unlocked-device-required", false, "refuse the key while the user's screen is locked")
	flags.BoolVar(&r.rollbackResistant, "rollback-resistant", false, "make a deletion final, even if the key's file is put back")
	flags.StringVar(&r.validFrom, "valid-from", "", "the `date` before which the key is refused: 2030-01-31, or RFC 3339")
	flags.StringVar(&r.validUntil, "valid-until", "", "the `date` after which the key is refused")
	flags.Uint32Var(&r.maxUses, "max-uses", 0, "refuse the key after this many operations")
	flags.StringVar(&r.challenge, "attest", "swtee", "the `challenge` in an asymmetric key's attestation, up to 128 bytes")
}

func (r *keyRules) given(flag string) bool { return r.command.Flags().Changed(flag) }

func (r *keyRules) limits() (params wire.Params, _ error) {
	for _, date := range []struct {
		flag, text string
		tag        wire.NumberTag[wire.Date]
	}{
		{"valid-from", r.validFrom, wire.TagActiveDatetime},
		{"valid-until", r.validUntil, wire.TagOriginationExpireDatetime},
		{"valid-until", r.validUntil, wire.TagUsageExpireDatetime},
	} {
		if !r.given(date.flag) {
			continue
		}
		when, err := time.Parse(time.RFC3339, date.text)
		if err != nil {
			if when, err = time.Parse(time.DateOnly, date.text); err != nil {
				return nil, usage.Errorf("--%s takes a date such as 2030-01-31 or 2030-01-31T12:00:00Z, not %.64q", date.flag, date.text)
			}
		}
		if start, ok := wire.TagActiveDatetime.Get(params); ok && when.Before(start.Time()) {
			return nil, usage.Errorf("--valid-until is before --valid-from")
		}
		params = append(params, date.tag.Of(wire.Date(when.UnixMilli())))
	}
	if r.maxUses > 0 {
		params = append(params, wire.TagUsageCountLimit.Of(r.maxUses))
	} else if r.given("max-uses") {
		return nil, usage.Errorf("--max-uses is at least 1")
	}
	if r.unlocked {
		params = append(params, wire.TagUnlockedDeviceRequired.Set())
	}
	if r.rollbackResistant {
		params = append(params, wire.TagRollbackResistance.Set())
	}
	return params, nil
}

func (k *keyCLI) binding(ctx context.Context, r *keyRules) (wire.Params, error) {
	types, err := usage.Choose("auth", r.auth, map[string]authtoken.Type{
		"none": 0, "password": authtoken.Password, "fingerprint": authtoken.Fingerprint, "any": authtoken.Password | authtoken.Fingerprint,
	})
	timeout, timeoutErr := throttle.ParseDuration(r.timeout)
	switch {
	case err != nil:
		return nil, err
	case timeoutErr != nil:
		return nil, usage.Errorf("--timeout: %w", timeoutErr)
	case types == 0 && (r.perOperation || r.given("timeout")):
		return nil, usage.Errorf("--timeout and --per-operation need --auth password, fingerprint or any")
	case types == 0:
		return wire.Params{wire.TagNoAuthRequired.Set()}, nil
	case r.perOperation && r.given("timeout"):
		return nil, usage.Errorf("a key has --timeout or --per-operation, not both")
	case r.perOperation:
		timeout = keystore.PerOperation
	}
	return k.keystore().Binding(ctx, k.user, types, timeout)
}

// create adds the rules to a key's own parameters, has it made, and reports it.
func (k *keyCLI) create(ctx context.Context, r *keyRules, params wire.Params, makeKey func(wire.Params) (keystore.Key, error)) error {
	asymmetric := wire.TagAlgorithm.Has(params, wire.AlgorithmEC) || wire.TagAlgorithm.Has(params, wire.AlgorithmRSA)
	if r.given("attest") && (!asymmetric || len(r.challenge) > 128) {
		return usage.Errorf("--attest takes up to 128 bytes, for an asymmetric key")
	}
	limits, err := r.limits()
	if err != nil {
		return err
	}
	binding, err := k.binding(ctx, r)
	if err != nil {
		return err
	}
	params = slices.Concat(params, limits, binding)
	if asymmetric {
		params = append(params, wire.TagAttestationChallenge.Of([]byte(r.challenge)))
	}
	key, err := makeKey(params)
	if err != nil {
		return err
	}
	summary := summarizeKey(key)
	return k.report(summary, "user %d has the key %q: %s, auth %s", k.user, key.Alias, summary.Algorithm, summary.Auth)
}

func (k *keyCLI) generateCommand() *cobra.Command {
	var rules keyRules
	var algorithm, curveName string
	var bits uint32
	command := k.command("generate ALIAS", `Make a key in KeyMint

A key for --auth fingerprint is lost when another finger is enrolled. One for
password or any is lost when the credential is reset or cleared.`,
		examples("swtee key generate release --auth password --timeout 30s", "swtee key generate vault --algorithm aes --auth any --per-operation"),
		func(ctx context.Context, args []string) error {
			params, err := namedKeyParams(strings.ToLower(algorithm), curveName, bits)
			if err != nil {
				return err
			}
			return k.create(ctx, &rules, params, func(params wire.Params) (keystore.Key, error) {
				key, err := k.keystore().Generate(ctx, k.user, args[0], params)
				if errors.Is(err, wire.ErrUnsupportedKeySize) {
					err = usage.Wrap(remedy.With(err, "leave out --size for the usual one; docs/keymint.md lists the others"))
				}
				return key, err
			})
		})
	command.Flags().StringVar(&algorithm, "algorithm", "ec", "ec, ed25519, x25519, rsa, aes, 3des or hmac")
	command.Flags().StringVar(&curveName, "curve", "", "for ec: p224, p256, p384 or p521 (default p256)")
	command.Flags().Uint32Var(&bits, "size", 0, "the key's `bits` (default 2048 for rsa, 256 for aes and hmac)")
	rules.add(command)
	return command
}

func valuesOf[T ~int32](tag wire.NumberTag[T], values ...T) (params wire.Params) {
	for _, value := range values {
		params = append(params, tag.Of(value))
	}
	return params
}

// usualKeyParams returns the purposes, digests, paddings and modes that the
// command line gives a key of an algorithm.
func usualKeyParams(algorithm wire.Algorithm) wire.Params {
	digests := valuesOf(wire.TagDigest, wire.DigestNone, wire.DigestSHA256, wire.DigestSHA384, wire.DigestSHA512)
	ciphers := valuesOf(wire.TagPurpose, wire.PurposeEncrypt, wire.PurposeDecrypt)
	return append(map[wire.Algorithm]wire.Params{
		wire.AlgorithmEC: append(valuesOf(wire.TagPurpose, wire.PurposeSign), digests...),
		wire.AlgorithmRSA: slices.Concat(valuesOf(wire.TagPurpose, wire.PurposeSign, wire.PurposeDecrypt), digests,
			valuesOf(wire.TagPadding, wire.PaddingPKCS1Sign, wire.PaddingPSS, wire.PaddingOAEP), valuesOf(wire.TagRSAOAEPMGFDigest, wire.DigestSHA256)),
		wire.AlgorithmAES: slices.Concat(ciphers,
			wire.Params{wire.TagBlockMode.Of(wire.BlockModeGCM), wire.TagPadding.Of(wire.PaddingNone), wire.TagMinMACLength.Of(128)}),
		wire.AlgorithmTripleDES: slices.Concat(ciphers, wire.Params{wire.TagBlockMode.Of(wire.BlockModeCBC), wire.TagPadding.Of(wire.PaddingPKCS7)}),
		wire.AlgorithmHMAC: append(valuesOf(wire.TagPurpose, wire.PurposeSign, wire.PurposeVerify),
			wire.TagDigest.Of(wire.DigestSHA256), wire.TagMinMACLength.Of(128)),
	}[algorithm], wire.TagAlgorithm.Of(algorithm))
}

func namedKeyParams(name, curveName string, bits uint32) (wire.Params, error) {
	type kind struct {
		algorithm wire.Algorithm
		bits      uint32
	}
	chosen, err := usage.Choose("algorithm", name, map[string]kind{
		"ec": {wire.AlgorithmEC, 256}, "ed25519": {wire.AlgorithmEC, 256}, "x25519": {wire.AlgorithmEC, 256}, "rsa": {wire.AlgorithmRSA, 2048},
		"aes": {wire.AlgorithmAES, 256}, "3des": {wire.AlgorithmTripleDES, 168}, "hmac": {wire.AlgorithmHMAC, 256},
	})
	params := usualKeyParams(chosen.algorithm)
	switch {
	case err != nil:
		return nil, err
	case name == "ec":
		curve, err := namedCurve(curveName, bits)
		return append(params, curve...), err
	case curveName != "":
		return nil, usage.Errorf("--curve is for --algorithm ec")
	case chosen.algorithm == wire.AlgorithmEC && bits != 0 && bits != chosen.bits:
		return nil, usage.Errorf("--size of an %s key is %d", name, chosen.bits)
	case chosen.algorithm == wire.AlgorithmEC:
		purpose := map[string]wire.Purpose{"ed25519": wire.PurposeSign, "x25519": wire.PurposeAgreeKey}[name]
		params = wire.Params{
			wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.Curve25519), wire.TagPurpose.Of(purpose), wire.TagDigest.Of(wire.DigestNone),
		}
	case name == "rsa":
		params = append(params, wire.TagRSAPublicExponent.Of(65537))
	}
	return append(params, wire.TagKeySize.Of(cmp.Or(bits, chosen.bits))), nil
}

func namedCurve(name string, bits uint32) (wire.Params, error) {
	var err error
	sized := cmp.Or(bits, 256)
	if name != "" {
		sized, err = usage.Choose("curve", strings.ReplaceAll(name, "-", ""), map[string]uint32{"p224": 224, "p256": 256, "p384": 384, "p521": 521})
	}
	curve, known := map[uint32]wire.Curve{224: wire.CurveP224, 256: wire.CurveP256, 384: wire.CurveP384, 521: wire.CurveP521}[sized]
	if err == nil && (!known || bits != 0 && bits != sized) {
		err = usage.Errorf("--size of an ec key is that of its curve: 224, 256, 384 or 521")
	}
	return wire.Params{wire.TagECCurve.Of(curve), wire.TagKeySize.Of(sized)}, err
}
