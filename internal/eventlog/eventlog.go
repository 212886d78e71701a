// Package eventlog reads the firmware's log of what it has measured into the TPM's
// registers. Nothing in a log is trusted: it only explains values that the TPM vouches for.
package eventlog

import (
	"cmp"
	"crypto"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/google/go-attestation/attest"

	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/tee/tpm"
)

const (
	maxSize   = 8 << 20
	maxEvents = 2000 // of one register
	maxNamed  = 5
)

// Path returns where Linux has the log of a TPM, or nothing if the TPM is not the kernel's.
func Path(spec tpm.Spec) string {
	if spec.Kind != tpm.Device {
		return ""
	}
	return "/sys/kernel/security/" + KernelName(spec) + "/binary_bios_measurements"
}

// KernelName returns "tpm1" for /dev/tpm1 and /dev/tpmrm1.
func KernelName(spec tpm.Spec) string {
	number := spec.Address[len(strings.TrimRight(spec.Address, "0123456789")):]
	return "tpm" + cmp.Or(number, "0")
}

// A Log is the measurements of one boot.
type Log struct{ parsed *attest.EventLog }

// Read reads a log in the TCG's binary format.
func Read(path string) (Log, error) {
	data, err := userfile.Read(path, maxSize)
	if err != nil {
		return Log{}, err
	}
	parsed, err := attest.ParseEventLog(data)
	if err != nil {
		return Log{}, fmt.Errorf("%q is not a binary event log: %w", path, err)
	}
	if !slices.Contains(parsed.Algs, attest.HashSHA256) {
		return Log{}, fmt.Errorf("the event log %q has no SHA-256 digests", path)
	}
	return Log{parsed}, nil
}

// Registers lists those that have events.
func (l Log) Registers() (pcrs tpm.PCRs) {
	for _, event := range l.parsed.Events(attest.HashSHA256) {
		if event.Type != noAction && event.Index >= 0 && event.Index < 24 {
			pcrs = append(pcrs, event.Index)
		}
	}
	slices.Sort(pcrs)
	return slices.Compact(pcrs)
}

// An Event is one measurement.
type Event struct {
	Name   string // for people
	Digest []byte
}

// Explain returns the events of a register, if replaying them gives the value.
func (l Log) Explain(pcr int, value string) (events []Event, ok bool) {
	digest, _ := hex.DecodeString(value) // anything else matches no replay
	replayed, err := l.parsed.Verify([]attest.PCR{{Index: pcr, Digest: digest, DigestAlg: crypto.SHA256}})
	if err != nil || len(replayed) == 0 || len(replayed) > maxEvents {
		return nil, false
	}
	for _, event := range replayed {
		events = append(events, Event{nameOf(event), event.Digest})
	}
	return events, true
}

// Changes names what is in only one of two boots, or differs between them.
func Changes(before, now []Event) string {
	var names []string
	for _, event := range slices.Concat(now, before) {
		if count(before, event) != count(now, event) && !slices.Contains(names, event.Name) {
			names = append(names, event.Name)
		}
	}
	switch {
	case names == nil:
		return "the order of the measurements"
	case len(names) > maxNamed:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:maxNamed], ", "), len(names)-maxNamed)
	}
	return strings.Join(names, ", ")
}

func count(events []Event, wanted Event) (n int) {
	for _, event := range events {
		if slices.Equal(event.Digest, wanted.Digest) {
			n++
		}
	}
	return n
}
