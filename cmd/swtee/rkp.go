package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/attestation"
	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/rkp"
	"github.com/swtee/swtee/ipc"
)

const csrHint = "give a request of remote provisioning version 3, such as `swtee rkp csr` writes"

type rkpCLI struct {
	*cli
	out                string
	challenge          challengeFlags
	keys               int32
	strongBox, anyMode bool
}

func (c *cli) rkpCommand() *cobra.Command {
	r := &rkpCLI{cli: c, keys: 1}
	write := c.command("csr", `Write a request for attestation certificates, as KeyMint signs it for a server
The request is binary CBOR. Its keys are made for it, and are not kept; keystore
provisions its own if the settings have chain = "remote" under [attestation].`,
		examples("swtee rkp csr --out request.cbor", "swtee rkp csr --strongbox --keys 20 --challenge-hex 00ff | swtee rkp show -"), r.csr)
	r.challenge.add(write, "challenge", "", "the server's `challenge`, up to 64 bytes (default: none)")
	write.Flags().Var((*decimalFlag)(&r.keys), "keys", "how many keys to ask certificates for, from 0 to 512")
	write.Flags().BoolVar(&r.strongBox, "strongbox", false, "ask the StrongBox")

	show := c.command("show FILE", `Decode a request, and check it as a server does
The request may be any device's: CBOR, base64, hexadecimal or the JSON of
rkp_factory_extraction_tool, with - for standard input. No device need be running.
Exit status 1 means that it has a problem. Of several, each is shown, and --json
gives an array.`, examples("swtee rkp show request.cbor"), r.show)
	show.Flags().BoolVar(&r.anyMode, "allow-any-mode", false, "accept a device whose boot is not locked and verified")

	certify := c.command("certify FILE", `Have the device's stand-in for a server check a request and certify its keys
It writes each key's chain as PEM, one after the other. Another device's request
needs any_device = true under [attestation].`, examples("swtee rkp certify request.cbor --out chains.pem"), r.certify)
	for _, command := range []*cobra.Command{write, certify} {
		command.Flags().StringVarP(&r.out, "out", "o", "-", "the `file` to write")
	}
	return group("rkp", "Make, check and answer requests of remote key provisioning", write, show, certify)
}

func (r *rkpCLI) csr(ctx context.Context, _ []string) error {
	challenge, err := r.challenge.given().Bytes("challenge", rkp.MaxChallenge)
	if err != nil {
		return err
	}
	if r.keys < 0 || r.keys > rkp.MaxKeys {
		return usage.Errorf("--keys is from 0 to %d", rkp.MaxKeys)
	}
	keyMint, err := attestation.ConnectKeyMint(ctx, r.dir(), r.strongBox)
	if err != nil {
		return err
	}
	request, err := attestation.GenerateCSR(ctx, keyMint, int(r.keys), challenge)
	if err != nil {
		return err
	}
	return r.outputBytes(r.out, outfile.Shared, request)
}

func (r *rkpCLI) readRequests(ctx context.Context, path string) ([][]byte, error) {
	file, err := armor.Read(ctx, path, r.stdin)
	if err != nil {
		return nil, ipc.WithHint(err, csrHint)
	}
	requests, err := attestation.ExtractCSRs(file)
	if err != nil {
		return nil, notARequest(path, err)
	}
	return requests, nil
}

func notARequest(path string, why error) error {
	return ipc.WithHint(fmt.Errorf("%q is not a request: %w", path, why), csrHint)
}

func (r *rkpCLI) certify(ctx context.Context, args []string) error {
	requests, err := r.readRequests(ctx, args[0])
	if err != nil {
		return err
	}
	var text []byte
	for _, request := range requests {
		chains, err := hal.NewKeyMint(r.socket("keymint").WithCauses()).SignCertificates(ctx, request, time.Now())
		if err != nil {
			return err
		}
		text = append(text, attestation.PEM(slices.Concat(chains...))...)
	}
	return r.outputBytes(r.out, outfile.Shared, text)
}

func (r *rkpCLI) show(ctx context.Context, args []string) error {
	requests, err := r.readRequests(ctx, args[0])
	if err != nil {
		return err
	}
	reports := make([]attestation.CSRReport, len(requests))
	for i, request := range requests {
		if reports[i], err = attestation.InspectCSR(request, r.anyMode); err != nil {
			return notARequest(args[0], err)
		}
	}
	printAll := func(w io.Writer) {
		for _, report := range reports {
			printRequest(w, report)
		}
	}
	if len(reports) == 1 {
		return cmp.Or(r.reportWith(reports[0], printAll), r.problems("the request", reports[0]))
	}
	err = r.reportWith(reports, printAll)
	for i, report := range reports {
		err = cmp.Or(err, r.problems(fmt.Sprint("request ", i+1), report))
	}
	return err
}

func (r *rkpCLI) problems(subject string, report attestation.CSRReport) error {
	hint := "a server would refuse it"
	if !r.anyMode {
		hint += "; for a device that is not locked and verified, add --allow-any-mode"
	}
	return problemsError(subject, report.Problems, hint)
}

func printRequest(w io.Writer, r attestation.CSRReport) {
	d := r.Device
	printLabelled(w, "request", fmt.Sprintf("version 3, for %s, from a %s", r.Type, d.SecurityLevel))
	printLabelled(w, "challenge", cmp.Or(r.Challenge, "none"))
	printLabelled(w, "device", "brand "+d.Brand, "manufacturer "+d.Manufacturer, "product "+d.Product, "model "+d.Model, "device "+d.Device)
	printLabelled(w, "boot", d.BootState+", "+d.BootloaderState, "hash "+d.BootHash)
	if d.OSVersion != nil {
		printLabelled(w, "OS version", *d.OSVersion)
	}
	printLabelled(w, "patch levels", fmt.Sprintf("system %d, vendor %d, boot %d", d.SystemPatchLevel, d.VendorPatchLevel, d.BootPatchLevel))
	printLabelled(w, "UDS key", r.UDSKey)
	for _, signer := range slices.Sorted(maps.Keys(r.UDSSigners)) {
		printLabelled(w, "UDS certificates", fmt.Sprintf("%d from %s", r.UDSSigners[signer], signer))
	}
	for i, stage := range r.Stages {
		summary := fmt.Sprintf("%s, mode %s, %s", cmp.Or(stage.Component, "none"), cmp.Or(stage.Mode, "none"), stage.Profile)
		if r.Degenerate {
			summary = "degenerate: the UDS key certifies itself"
		}
		printLabelled(w, fmt.Sprint("DICE stage ", i+1), summary, "subject "+stage.Subject, "key "+stage.Key)
	}
	printLabelled(w, "keys to sign", append([]string{fmt.Sprint(len(r.Keys))}, r.Keys...)...)
	printVerdict(w, r.Problems, "every signature is good, and every rule is met")
}
