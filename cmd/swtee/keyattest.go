package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/swtee/swtee/cmd/swtee/internal/keys"
)

// challengeFlags are the four ways to give one challenge.
type challengeFlags struct {
	flags                   *pflag.FlagSet
	name                    string
	text, hex, base64, file string
}

func (c *challengeFlags) add(command *cobra.Command, name, preset, help string) {
	c.flags, c.name = command.Flags(), name
	c.flags.StringVar(&c.text, name, preset, help)
	c.flags.StringVar(&c.hex, name+"-hex", "", "the challenge, as hexadecimal `digits`")
	c.flags.StringVar(&c.base64, name+"-base64", "", "the challenge, as `base64` in either alphabet")
	c.flags.StringVar(&c.file, name+"-file", "", "the challenge, as every byte of a `file`")
	command.MarkFlagsMutuallyExclusive(name, name+"-hex", name+"-base64", name+"-file")
}

func (c *challengeFlags) given() keys.Challenge {
	return keys.Challenge{
		Text:   ifGiven(c.flags, c.name, c.text),
		Hex:    ifGiven(c.flags, c.name+"-hex", c.hex),
		Base64: ifGiven(c.flags, c.name+"-base64", c.base64),
		File:   ifGiven(c.flags, c.name+"-file", c.file),
	}
}

// attestationFlags say what goes into a new key's attestation.
type attestationFlags struct {
	flags                           *pflag.FlagSet
	challenge                       challengeFlags
	appPackage, notBefore, notAfter string
	appVersion                      int64
	signers, ids                    []string
	none, unique                    bool
}

func (a *attestationFlags) add(command *cobra.Command) {
	a.flags = command.Flags()
	a.challenge.add(command, "attest", keys.DefaultChallenge, "the `challenge` in an asymmetric key's attestation, up to 128 bytes")
	a.flags.StringVar(&a.appPackage, "app-package", keys.DefaultPackage, "the `name` of the attested app")
	a.flags.Int64Var(&a.appVersion, "app-version", keys.DefaultVersion, "the attested app's version `code`")
	a.flags.StringArrayVar(&a.signers, "app-signer", nil, "the SHA-256 `digest` of a certificate that signed the app, in hexadecimal; may be repeated")
	a.flags.StringArrayVar(&a.ids, "attest-id", nil, "attest an ID that the device has under [boot.ids], given as `name=value`; may be repeated")
	a.flags.StringVar(&a.notBefore, "not-before", "", "the `date` on which the key's own certificate starts (default 1970-01-01)")
	a.flags.StringVar(&a.notAfter, "not-after", "", "the `date` on which it ends (default: never)")
	a.flags.BoolVar(&a.unique, "device-unique", false, "attest with the StrongBox's device-unique key")
	a.flags.BoolVar(&a.none, "no-attest", false, "make the key without an attestation")
}

func (a *attestationFlags) given() keys.Attestation {
	return keys.Attestation{
		None:         a.none,
		Challenge:    a.challenge.given(),
		Package:      ifGiven(a.flags, "app-package", a.appPackage),
		Version:      ifGiven(a.flags, "app-version", a.appVersion),
		Signers:      a.signers,
		IDs:          a.ids,
		DeviceUnique: a.unique,
		NotBefore:    ifGiven(a.flags, "not-before", a.notBefore),
		NotAfter:     ifGiven(a.flags, "not-after", a.notAfter),
	}
}
