package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/attestation"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/ipc"
)

func (c *cli) attestationCommand() *cobra.Command {
	var rootFile string
	show := c.command("show FILE", `Decode a key attestation chain, and check its signatures
The chain may be any device's, in any order, and inside anything: PEM, DER, JSON, a
log or a WebAuthn object, with - for standard input. No device need be running. Exit status 1
means that it has a problem. Dates are shown and not judged, and no list of
revocations is asked.`,
		examples("swtee attestation show chain.pem", "swtee key attest release | swtee attestation show - --json"),
		func(ctx context.Context, args []string) error { return c.showAttestation(ctx, args[0], rootFile) })
	show.Flags().StringVar(&rootFile, "root", "", "a `file` of roots, in one of which the chain must end (default: any)")
	return group("attestation", "Inspect key attestations", show)
}

func (c *cli) readCertificates(ctx context.Context, path string) (none attestation.File, _ error) {
	const hint = "give a file of X.509 certificates, such as `swtee key attest` writes"
	file, err := armor.Read(ctx, path, c.stdin)
	if err != nil {
		return none, ipc.WithHint(err, hint)
	}
	certificates, err := attestation.ParseFile(file)
	if err != nil {
		return none, ipc.WithHint(fmt.Errorf("%q is not a chain of certificates: %w", path, err), hint)
	}
	return certificates, nil
}

func (c *cli) showAttestation(ctx context.Context, path, rootFile string) error {
	certificates, err := c.readCertificates(ctx, path)
	if err != nil {
		return err
	}
	var roots attestation.File
	if rootFile != "" {
		if roots, err = c.readCertificates(ctx, rootFile); err != nil {
			return err
		}
	}
	found := attestation.Inspect(certificates, roots.Certificates, time.Now())
	if err := c.reportWith(found, func(w io.Writer) { printInspection(w, found) }); err != nil {
		return err
	}
	return problemsError("the chain", found.Problems, "a whole chain runs from the key's certificate to a root; --root FILE supplies a root that is left out")
}

func printInspection(w io.Writer, found attestation.Inspection) {
	if found.Attestation != nil {
		printAttestation(w, found.Attestation)
	}
	if found.Provisioning != nil {
		printLabelled(w, "provisioning", terminal.Plural(int(found.Provisioning.CertificatesIssued), "certificate")+" issued", found.Provisioning.Whole)
	}
	for i, c := range found.Certificates {
		printLabelled(w, fmt.Sprint("certificate ", i+1), c.Subject,
			fmt.Sprintf("%s, serial %s, signature %s", c.Key, c.Serial, c.Signature),
			fmt.Sprintf("%s to %s, %s", c.NotBefore.Format(time.DateOnly), c.NotAfter.Format(time.DateOnly), c.Validity))
		if c.Found != "" {
			printLabelled(w, "", "found at "+c.Found)
		}
	}
	printLabelled(w, "remarks", found.Remarks...)
	printVerdict(w, found.Problems, "every signature is good, up to the root with SHA-256 "+found.Certificates[len(found.Certificates)-1].SHA256)
}

func printVerdict(w io.Writer, problems []string, ifNone string) {
	if len(problems) == 0 {
		printLabelled(w, "valid", ifNone)
	}
	printLabelled(w, "problems", problems...)
}

// problemsError returns nil if there are no problems, and otherwise names the first.
func problemsError(subject string, problems []string, hint string) error {
	if len(problems) == 0 {
		return nil
	}
	return ipc.WithHint(fmt.Errorf("%s has %s: %s", subject, terminal.Plural(len(problems), "problem"), problems[0]), hint)
}
