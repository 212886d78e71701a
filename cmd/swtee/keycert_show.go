package main

import (
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/prose"
)

// An attestationReport has its byte strings in hexadecimal.
type attestationReport struct {
	Version        int32              `json:"version"`
	Level          string             `json:"security_level"`
	KeyMintVersion int32              `json:"keymint_version"`
	KeyMintLevel   string             `json:"keymint_security_level"`
	Challenge      string             `json:"challenge"`
	UniqueID       string             `json:"unique_id,omitempty"`
	RootOfTrust    *rootOfTrustReport `json:"root_of_trust,omitempty"`
	Hardware       []string           `json:"hardware_enforced"`
	Software       []string           `json:"software_enforced"`
	Chain          []string           `json:"chain"` // the subjects, from the key's own
}

type rootOfTrustReport struct {
	State    string `json:"boot_state"`
	Locked   bool   `json:"locked"`
	BootKey  string `json:"boot_key"`
	BootHash string `json:"boot_hash"`
}

// describeChain returns what `swtee key show` says of a key's certificates: a
// value for --json, and lines of text with a tab after each label.
func (k *keyCLI) describeChain(key keystore.Key) (report any, text string, _ error) {
	var chain []*x509.Certificate
	var subjects []string
	for _, encoded := range key.Certificates {
		certificate, err := x509.ParseCertificate(encoded.DER)
		if err != nil {
			return nil, "", fmt.Errorf("reading the key's certificates: %w", err)
		}
		chain, subjects = append(chain, certificate), append(subjects, certificate.Subject.String())
	}
	if len(chain) == 0 {
		return nil, "", nil
	}
	attestation, err := wire.ParseAttestation(chain[0])
	if errors.Is(err, wire.ErrNoAttestation) {
		return nil, labelled("attestation", "none") + labelled("chain", subjects...), nil
	}
	r := reportAttestation(attestation, subjects)
	return r, r.text(attestation.Challenge), err
}

func reportAttestation(a wire.Attestation, subjects []string) attestationReport {
	names := func(params wire.Params) []string {
		list := make([]string, len(params))
		for i, param := range params {
			list[i] = param.String()
		}
		return list
	}
	r := attestationReport{
		Version: a.Version, Level: a.Level.String(), KeyMintVersion: a.KeyMintVersion, KeyMintLevel: a.KeyMintLevel.String(),
		Challenge: hex.EncodeToString(a.Challenge), UniqueID: hex.EncodeToString(a.UniqueID),
		Hardware: names(a.Hardware), Software: names(a.Software), Chain: subjects,
	}
	if root := a.RootOfTrust; root != nil {
		r.RootOfTrust = &rootOfTrustReport{root.State.String(), root.Locked, hex.EncodeToString(root.BootKey), hex.EncodeToString(root.BootHash)}
	}
	return r
}

func (r attestationReport) text(challenge []byte) string {
	text := labelled("attestation", fmt.Sprintf("version %d, %s", r.Version, r.Level)) + labelled("challenge", fmt.Sprintf("%q", challenge))
	if r.UniqueID != "" {
		text += labelled("unique ID", r.UniqueID)
	}
	if root := r.RootOfTrust; root != nil {
		lock := "unlocked"
		if root.Locked {
			lock = "locked"
		}
		text += labelled("boot", root.State+", "+lock, "key "+root.BootKey, "hash "+root.BootHash)
	}
	return text + labelled("attested by hardware", r.Hardware...) + labelled("attested by software", r.Software...) + labelled("chain", r.Chain...)
}

// labelled puts each value on a line of its own, and the label before the first.
func labelled(label string, values ...string) string {
	var text strings.Builder
	for _, value := range values {
		fmt.Fprintf(&text, "%s\t%s\n", label, prose.Printable(value))
		label = ""
	}
	return text.String()
}
