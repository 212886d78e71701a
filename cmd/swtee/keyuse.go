package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

// useCLI has the flags of the commands that use a key.
type useCLI struct {
	*keyCLI
	in, out, signature   string
	aad, aadHex, aadFile string
	iv                   string
	choices              keys.Choices
	auth                 keys.Auth
}

func (k *keyCLI) useCommands() []*cobra.Command {
	u := &useCLI{keyCLI: k}
	sign := k.command("sign ALIAS", `Sign data, or compute its HMAC

The signature is binary, as `+"`openssl dgst -verify`"+` takes it.`,
		examples("swtee key sign release --in app.tar --out app.sig"), u.run(wire.PurposeSign, (*keys.Use).Sign))
	verify := k.command("verify ALIAS", `Check a signature or an HMAC

Exit status 1 means that it does not match. Only an HMAC needs authentication.`,
		examples("swtee key verify release --in app.tar --signature app.sig"), u.verify)
	encrypt := k.command("encrypt ALIAS", `Encrypt data

AES gives the nonce, the ciphertext and the GCM tag; GCM takes up to 16 MiB. RSA
gives one block.`,
		examples("swtee key encrypt vault < notes > notes.enc"), u.run(wire.PurposeEncrypt, (*keys.Use).Encrypt))
	decrypt := k.command("decrypt ALIAS", `Decrypt data

Nothing is written unless all of it is good. What an Android app encrypts with
RSA/ECB/OAEPWithSHA-256AndMGF1Padding needs --mgf-digest sha1.`,
		examples("swtee key decrypt vault --in notes.enc", "swtee key decrypt inbox --mgf-digest sha1 --in message"),
		u.run(wire.PurposeDecrypt, (*keys.Use).Decrypt))
	agree := k.command("agree ALIAS", `Compute the secret that a key shares with another, by ECDH

The key is X25519, or EC with --purpose agree. The secret is binary, as
`+"`openssl pkeyutl -derive`"+` gives it.`,
		examples("swtee key agree mine --peer theirs.pub --out secret"), u.run(wire.PurposeAgreeKey, (*keys.Use).Agree))

	verify.Flags().StringVar(&u.signature, "signature", "", "the `file` that holds the signature: binary, hexadecimal or base64")
	_ = verify.MarkFlagRequired("signature") // fails only for an unknown flag
	decrypt.Flags().StringVar(&u.choices.Format, "format", "", "of the input: raw, hex or base64 (default: raw, unless it is text that can only be one of the others)")
	agree.Flags().StringVar(&u.in, "peer", "-", "the `file` that holds the other's public key or certificate")
	for _, command := range []*cobra.Command{sign, verify} {
		u.addSigningFlags(command)
	}
	for _, command := range []*cobra.Command{encrypt, decrypt} {
		u.addCipherFlags(command)
	}
	commands := []*cobra.Command{sign, verify, encrypt, decrypt, agree}
	for _, command := range commands {
		flags := command.Flags()
		if command != agree {
			flags.StringVar(&u.in, "in", "-", "the `file` to read")
		}
		if command != verify {
			flags.StringVarP(&u.out, "out", "o", "-", "the `file` to write")
		}
		flags.BoolVar(&u.auth.Credential, "unlock", false, "ask for the credential first; in a pipe it is the line before the data")
		flags.StringVar(&u.auth.Finger, "finger", "", "touch the sensor with the finger of this `name` first")
		flags.BoolVar(&u.auth.AwaitFinger, "wait-for-finger", false, "wait until swtee finger touch is run elsewhere")
		command.MarkFlagsMutuallyExclusive("unlock", "finger", "wait-for-finger")
	}
	return commands
}

func (u *useCLI) addSigningFlags(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&u.choices.Digest, "digest", "", "none, sha1, sha224, sha256, sha384 or sha512 (default sha256, if the key allows it)")
	flags.StringVar(&u.choices.Padding, "padding", "", "for RSA: pkcs1, pss or none (default: the first that the key allows)")
	flags.BoolVar(&u.choices.PSS, "pss", false, "for RSA: PSS in place of PKCS #1 v1.5")
	command.MarkFlagsMutuallyExclusive("padding", "pss")
}

func (u *useCLI) addCipherFlags(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&u.choices.Mode, "mode", "", "for AES and 3DES: gcm, cbc, ctr or ecb (default: the first that the key allows)")
	flags.StringVar(&u.choices.Padding, "padding", "", "oaep, pkcs1 or none for RSA; pkcs7 or none for cbc and ecb (default: the first that the key allows)")
	flags.StringVar(&u.choices.Digest, "digest", "", "for OAEP: sha1, sha224, sha256, sha384 or sha512 (default sha256, if the key allows it)")
	flags.StringVar(&u.choices.MGFDigest, "mgf-digest", "", "for OAEP: the digest of MGF1 (default sha256, if the key allows it)")
	flags.StringVar(&u.iv, "iv", "", "the nonce or IV, as hexadecimal `digits`; it is then not part of the ciphertext")
	flags.StringVar(&u.aad, "aad", "", "for GCM: associated data, as `text`")
	flags.StringVar(&u.aadHex, "aad-hex", "", "associated data, as hexadecimal `digits`")
	flags.StringVar(&u.aadFile, "aad-file", "", "associated data, as every byte of a `file`")
	command.MarkFlagsMutuallyExclusive("aad", "aad-hex", "aad-file")
}

// associatedData returns nil if no flag gives any.
func (u *useCLI) associatedData() ([]byte, error) {
	switch {
	case u.aadFile != "":
		return userfile.Read(u.aadFile, keys.MaxGCM)
	case u.aadHex != "":
		data, err := armor.Hex(u.aadHex)
		if err != nil {
			return nil, usage.Errorf("--aad-hex takes an even number of hexadecimal digits")
		}
		return data, nil
	case u.aad != "":
		return []byte(u.aad), nil
	}
	return nil, nil
}

// run makes a command of an operation that streams its input through a key.
func (u *useCLI) run(purpose wire.Purpose, operation func(*keys.Use, context.Context, io.Writer, io.Reader) error) func(context.Context, []string) error {
	perm := outfile.Shared
	if purpose == wire.PurposeDecrypt || purpose == wire.PurposeAgreeKey {
		perm = outfile.Private
	}
	return func(ctx context.Context, args []string) error {
		return u.withKey(ctx, args[0], func(use *keys.Use, r io.Reader) error {
			// Plaintext may be fit for a terminal, but finding out is not worth a limited use.
			_, limited := wire.TagUsageCountLimit.Get(use.Key.Params())
			if u.out == "-" && !u.json && outfile.IsTerminal(u.stdout) && (purpose != wire.PurposeDecrypt || limited) {
				return outfile.ErrBinary
			}
			return u.output(u.out, perm, func(w io.Writer) error { return operation(use, ctx, w, r) })
		})
	}
}

func (u *useCLI) verify(ctx context.Context, args []string) error {
	signature, err := keys.ReadSignature(u.signature)
	if err != nil {
		return err
	}
	err = u.withKey(ctx, args[0], func(use *keys.Use, r io.Reader) error { return use.Verify(ctx, r, signature) })
	return u.done(err, "the signature is good")
}

// withKey calls do with a key and the input.
func (u *useCLI) withKey(ctx context.Context, alias string, do func(*keys.Use, io.Reader) error) error {
	use, err := u.open(ctx, alias)
	if err != nil {
		return err
	}
	var source io.Reader = u.stdin
	if u.in != "-" {
		file, err := os.Open(u.in)
		if err != nil {
			return ipc.WithHint(err, "name a file that you can read")
		}
		defer file.Close()
		source = u.counted(file)
	}
	if err := do(use, userfile.WithContext(ctx, source)); err != nil {
		return u.explain(use.NoteSpentUse(ctx, err))
	}
	return nil
}

// explain gives a refused credential or finger its verdict.
func (u *useCLI) explain(err error) error {
	if u.auth.ByFinger() {
		err = ofFinger(err, u.user)
	}
	return u.serviceRefusal(err)
}

// open finds a key, and connects its authentication to the person and the device.
func (u *useCLI) open(ctx context.Context, alias string) (_ *keys.Use, err error) {
	choices := u.choices
	choices.AAD, err = u.associatedData()
	if err != nil {
		return nil, err
	}
	if u.iv != "" {
		if choices.IV, err = armor.Hex(u.iv); err != nil {
			return nil, usage.Errorf("--iv takes an even number of hexadecimal digits")
		}
	}
	store := u.keystore()
	key, err := store.Get(ctx, u.user, alias)
	if err != nil {
		return nil, err
	}
	auth := u.auth
	auth.Interactive = u.ask().Interactive()
	auth.AskCredential = func(ctx context.Context) (locksettings.Credential, error) { return u.askCurrent(ctx, u.user) }
	auth.OnWait = func() { fmt.Fprintf(u.stderr, "Waiting for `swtee finger touch NAME --user %d`\n", u.user) }
	auth.LockSettings = u.lockScreen()
	auth.Fingerprintd = u.sensor()
	note := func(line string) { fmt.Fprintln(u.stderr, line) }
	return &keys.Use{Keystore: store, User: u.user, Key: key, Choices: choices, Auth: auth, Note: note}, nil
}
