package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/attestation"
	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/host/keystore"
)

// certificateCommands returns the commands of `swtee key` that deal in key
// material and certificates.
func (k *keyCLI) certificateCommands() []*cobra.Command {
	var out string
	var der bool
	public := k.command("public ALIAS", "Write a key's public half, as `openssl pkey -pubout` does",
		examples("swtee key public release --out release.pub"), func(ctx context.Context, args []string) error {
			if der {
				return k.export(ctx, args[0], out, attestation.PublicKeyDER)
			}
			return k.export(ctx, args[0], out, attestation.PublicKeyPEM)
		})
	public.Flags().BoolVar(&der, "der", false, "write DER in place of PEM")

	attest := k.command("attest ALIAS", `Write a key's attestation chain as PEM

The key's own certificate comes first, and the device's root last. KeyMint
attests a key once, when it is made: give the challenge to generate or import,
with --attest.`,
		examples("swtee key attest release --out chain.pem"), func(ctx context.Context, args []string) error {
			return k.export(ctx, args[0], out, func(key keystore.Key) ([]byte, error) { return attestation.ChainPEM(k.user, key) })
		})
	for _, command := range []*cobra.Command{public, attest} {
		command.Flags().StringVarP(&out, "out", "o", "-", "the `file` to write")
	}
	return []*cobra.Command{k.importCommand(), public, attest}
}

// export writes to path what encode makes of a key.
func (k *keyCLI) export(ctx context.Context, alias, path string, encode func(keystore.Key) ([]byte, error)) error {
	key, err := k.keystore().Get(ctx, k.user, alias)
	if err != nil {
		return err
	}
	data, err := encode(key)
	if err != nil {
		return err
	}
	return k.outputBytes(path, outfile.Shared, data)
}

func printChain(w io.Writer, chain attestation.Chain) {
	if len(chain.Subjects) == 0 {
		return
	}
	if chain.Report == nil {
		printLabelled(w, "attestation", "none")
	} else {
		printAttestation(w, chain.Report)
	}
	printLabelled(w, "chain", chain.Subjects...)
}

func printAttestation(w io.Writer, r *attestation.Report) {
	printLabelled(w, "attestation", fmt.Sprintf("version %d, %s", r.Version, r.Level))
	if text := string(r.RawChallenge); utf8.ValidString(text) && terminal.Printable(text) == text {
		printLabelled(w, "challenge", fmt.Sprintf("%q", text))
	} else {
		printLabelled(w, "challenge", "hex "+r.Challenge)
	}
	if r.UniqueID != "" {
		printLabelled(w, "unique ID", r.UniqueID)
	}
	if root := r.RootOfTrust; root != nil {
		lock := "unlocked"
		if root.Locked {
			lock = "locked"
		}
		printLabelled(w, "boot", root.State+", "+lock, "key "+root.BootKey, "hash "+root.BootHash)
	}
	if app := r.Application; app != nil {
		for _, p := range app.Packages {
			printLabelled(w, "app", fmt.Sprintf("%s, version %d", p.Name, p.Version))
		}
		printLabelled(w, "app signers", app.Signers...)
	}
	for _, name := range slices.Sorted(maps.Keys(r.IDs)) {
		printLabelled(w, "ID "+name, r.IDs[name])
	}
	printLabelled(w, "attested by hardware", r.Hardware...)
	printLabelled(w, "attested by software", r.Software...)
	printLabelled(w, "remarks", r.Remarks...)
}

// printLabelled puts each value on a line of its own, and the label before the first.
func printLabelled(w io.Writer, label string, values ...string) {
	for _, value := range values {
		fmt.Fprintf(w, "%s\t%s\n", label, terminal.Printable(value))
		label = ""
	}
}
