package main

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/input"
	"github.com/swtee/swtee/internal/keyuse"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/userfile"
)

// useCLI has the flags of sign, encrypt and decrypt.
type useCLI struct {
	*keyCLI
	in, out string
	signing keyuse.SignOptions
	auth    keyuse.Auth
}

// A keyOperation streams r through a key into w.
type keyOperation func(ctx context.Context, use *keyuse.Use, w io.Writer, r io.Reader) error

func (k *keyCLI) useCommands() []*cobra.Command {
	u := &useCLI{keyCLI: k}
	sign := k.command("sign ALIAS", `Sign data, or compute its HMAC

The signature is binary, as `+"`openssl dgst -verify`"+` takes it.`,
		examples("swtee key sign release --in app.tar --out app.sig"), u.run(u.sign, userfile.Shared))
	sign.Flags().StringVar(&u.signing.Digest, "digest", "", "none, sha1, sha224, sha256, sha384 or sha512 (default sha256, if the key allows it)")
	sign.Flags().BoolVar(&u.signing.PSS, "pss", false, "for RSA: PSS in place of PKCS #1 v1.5")
	commands := []*cobra.Command{
		sign,
		k.command("encrypt ALIAS", `Encrypt data

AES gives the nonce, the ciphertext and the GCM tag. RSA gives one OAEP block.`,
			examples("swtee key encrypt vault < notes > notes.enc"), u.run(u.encrypt, userfile.Shared)),
		k.command("decrypt ALIAS", "Decrypt data\n\nNothing is written unless all of it is good.",
			examples("swtee key decrypt vault --in notes.enc"), u.run(u.decrypt, userfile.Private)),
	}
	for _, command := range commands {
		flags := command.Flags()
		flags.StringVar(&u.in, "in", "-", "the `file` to read")
		flags.StringVarP(&u.out, "out", "o", "-", "the `file` to write")
		flags.BoolVar(&u.auth.Credential, "unlock", false, "ask for the credential first; in a pipe it is the line before the data")
		flags.StringVar(&u.auth.Finger, "finger", "", "touch the sensor with the finger of this `name` first")
		flags.BoolVar(&u.auth.AwaitFinger, "wait-for-finger", false, "wait until swtee finger touch is run elsewhere")
		command.MarkFlagsMutuallyExclusive("unlock", "finger", "wait-for-finger")
	}
	return commands
}

func (u *useCLI) sign(ctx context.Context, use *keyuse.Use, w io.Writer, r io.Reader) error {
	return use.Sign(ctx, w, r, u.signing)
}

func (*useCLI) encrypt(ctx context.Context, use *keyuse.Use, w io.Writer, r io.Reader) error {
	return use.Encrypt(ctx, w, r)
}

func (*useCLI) decrypt(ctx context.Context, use *keyuse.Use, w io.Writer, r io.Reader) error {
	return use.Decrypt(ctx, w, r)
}

func (u *useCLI) run(operation keyOperation, perm fs.FileMode) func(context.Context, []string) error {
	return func(ctx context.Context, args []string) error {
		use, err := u.open(ctx, args[0])
		if err != nil {
			return err
		}
		var source io.Reader = u.stdin
		if u.in != "-" {
			file, err := os.Open(u.in)
			if err != nil {
				return remedy.With(err, "name a file that you can read with --in")
			}
			defer file.Close()
			source = file
		}
		err = u.output(u.out, perm, func(w io.Writer) error { return operation(ctx, use, w, input.WithContext(ctx, source)) })
		if err != nil {
			return u.explain(use.NoteSpentUse(ctx, err))
		}
		return nil
	}
}

// explain gives a refused credential or finger its verdict.
func (u *useCLI) explain(err error) error {
	if u.auth.ByFinger() {
		err = ofFinger(err)
	}
	return u.serviceRefusal(err)
}

// open finds a key, and connects its authentication to the person and the device.
func (u *useCLI) open(ctx context.Context, alias string) (*keyuse.Use, error) {
	keys := u.keystore()
	key, err := keys.Get(ctx, u.user, alias)
	if err != nil {
		return nil, err
	}
	auth := u.auth
	auth.Interactive = u.ask().Interactive()
	auth.AskCredential = func(ctx context.Context) (locksettings.Credential, error) { return u.askCurrent(ctx, u.user) }
	auth.OnWait = func() { fmt.Fprintf(u.stderr, "Waiting for `swtee finger touch NAME --user %d`\n", u.user) }
	auth.LockSettings = u.lockScreen()
	auth.Fingerprintd = u.sensor()
	return &keyuse.Use{Keystore: keys, User: u.user, Key: key, Auth: auth}, nil
}
