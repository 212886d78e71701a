package main

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/userfile"
)

// certificateCommands returns the commands of `swtee key` that deal in key
// material and certificates.
func (k *keyCLI) certificateCommands() []*cobra.Command {
	var out string
	var der bool
	public := k.command("public ALIAS", "Write a key's public half, as `openssl pkey -pubout` does",
		examples("swtee key public release --out release.pub"), func(ctx context.Context, args []string) error {
			_, leaf, err := k.certified(ctx, args[0])
			if err != nil {
				return err
			}
			if der {
				return k.write(out, leaf.RawSubjectPublicKeyInfo)
			}
			return k.write(out, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: leaf.RawSubjectPublicKeyInfo}))
		})
	public.Flags().BoolVar(&der, "der", false, "write DER in place of PEM")

	attest := k.command("attest ALIAS", `Write a key's attestation chain as PEM

The key's own certificate comes first, and the device's root last. KeyMint
attests a key once, when it is made: give the challenge to generate or import,
with --attest.`,
		examples("swtee key attest release --out chain.pem"), func(ctx context.Context, args []string) error {
			chain, err := k.attestedChain(ctx, args[0])
			if err != nil {
				return err
			}
			return k.write(out, chain)
		})
	for _, command := range []*cobra.Command{public, attest} {
		command.Flags().StringVarP(&out, "out", "o", "-", "the `file` to write")
	}
	return []*cobra.Command{k.importCommand(), public, attest}
}

func (k *keyCLI) write(path string, data []byte) error {
	return k.output(path, userfile.Shared, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// certified returns an asymmetric key and its own certificate.
func (k *keyCLI) certified(ctx context.Context, alias string) (keystore.Key, *x509.Certificate, error) {
	key, err := k.keystore().Get(ctx, k.user, alias)
	if err != nil {
		return key, nil, err
	}
	if len(key.Certificates) == 0 {
		return key, nil, remedy.With(fmt.Errorf("key %q is symmetric, so it has no public half and no certificate", alias), "name an EC or RSA key")
	}
	leaf, err := x509.ParseCertificate(key.Certificates[0].DER)
	return key, leaf, err
}

func (k *keyCLI) attestedChain(ctx context.Context, alias string) (chain []byte, _ error) {
	key, leaf, err := k.certified(ctx, alias)
	if err != nil {
		return nil, err
	}
	if _, err := wire.ParseAttestation(leaf); errors.Is(err, wire.ErrNoAttestation) {
		return nil, remedy.With(fmt.Errorf("key %q was made without an attestation", alias), "make another with `swtee key generate --attest CHALLENGE`")
	}
	for _, certificate := range key.Certificates {
		chain = append(chain, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.DER})...)
	}
	return chain, nil
}
