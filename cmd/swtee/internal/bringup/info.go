package bringup

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// Info is what a TPM says of itself. Its strings are printable ASCII.
type Info struct {
	Manufacturer    string         `json:"manufacturer"`
	Model           string         `json:"model"`
	Firmware        string         `json:"firmware"`
	Revision        string         `json:"revision"` // of the TPM 2.0 specification
	Algorithms      []string       `json:"algorithms"`
	Curves          []string       `json:"curves"`
	AES128CFB       bool           `json:"aes_128_cfb"`
	PCRBanks        []string       `json:"pcr_banks"`
	MissingCommands []string       `json:"missing_commands"` // of those that swtee can use
	Limits          Limits         `json:"limits"`
	Hierarchies     Hierarchies    `json:"hierarchies"`
	Lockout         Lockout        `json:"lockout"`
	Persistent      []string       `json:"persistent_handles"`
	NVIndices       []string       `json:"nv_indices"`
	Loaded          []string       `json:"loaded_handles"` // objects and sessions
	PCRs            map[int]string `json:"pcrs,omitempty"` // of the SHA-256 bank
	Endorsement     []Endorsement  `json:"endorsement_certificates,omitempty"`

	Orderly bool `json:"-"` // the TPM was shut down before it last started
}

// Limits are sizes in bytes, and what there is room for now.
type Limits struct {
	InputBuffer  uint32 `json:"input_buffer"`
	NVBuffer     uint32 `json:"nv_buffer"`
	Command      uint32 `json:"command"`
	FreeObjects  uint32 `json:"free_objects"`
	FreeSessions uint32 `json:"free_sessions"`
}

// Hierarchies says which of them are enabled, and which have a password.
type Hierarchies struct {
	Storage             bool `json:"storage"`
	Endorsement         bool `json:"endorsement"`
	Platform            bool `json:"platform"`
	OwnerPassword       bool `json:"owner_password"`
	EndorsementPassword bool `json:"endorsement_password"`
	LockoutPassword     bool `json:"lockout_password"`
}

// Lockout is the state of the TPM's own defence against guessing.
type Lockout struct {
	Active          bool   `json:"active"`
	Failures        uint32 `json:"failures"`
	MaxFailures     uint32 `json:"max_failures"`
	RecoverySeconds uint32 `json:"recovery_seconds"` // to forget one failure
}

// ReadInfo asks the TPM. It needs no authorization and changes nothing.
func ReadInfo(t transport.TPM) (*Info, error) {
	r := &reader{tpm: t}
	info := fromProperties(r.properties())
	info.Algorithms = names(r.algorithms(), algorithmName)
	info.Curves = []string{}
	if slices.Contains(info.Algorithms, "ecc") {
		info.Curves = names(r.curves(), curveName)
	}
	info.PCRBanks = names(r.banks(), algorithmName)
	info.MissingCommands = missingCommands(r.commands())
	info.Persistent = r.handles(tpm2.TPMHTPersistent)
	info.NVIndices = r.handles(tpm2.TPMHTNVIndex)
	info.Loaded = append(r.handles(tpm2.TPMHTTransient), r.handles(tpm2.TPMHTHMACSession)...)
	info.AES128CFB = r.takesAES()
	if errors.Is(r.err, tpm2.TPMRCFailure) {
		return nil, ipc.WithHint(fmt.Errorf("the TPM (maker %s, firmware %s) is in failure mode: %w", info.Manufacturer, info.Firmware, r.err),
			"cut the TPM's power and start it again; if it stays in failure mode, ask its maker, and do not clear it")
	}
	if r.err != nil {
		return nil, fmt.Errorf("reading the TPM's capabilities: %w", r.err)
	}
	info.PCRs, info.Endorsement = readAllPCRs(t), readEndorsements(t, info)
	return info, nil
}

// readAllPCRs leaves out those that the TPM will not give.
func readAllPCRs(t transport.TPM) map[int]string {
	all := map[int]string{}
	for n := range 24 {
		one, _ := tpm.ReadPCRs(t, tpm.PCRs{n})
		maps.Copy(all, one)
	}
	return all
}

func fromProperties(p map[tpm2.TPMPT]uint32) *Info {
	// The bits of TPMA_PERMANENT and TPMA_STARTUP_CLEAR: TPM 2.0 Part 2, 8.6 and 8.7.
	permanent := func(bit int) bool { return p[tpm2.TPMPTPermanent]>>bit&1 != 0 }
	enabled := func(bit int) bool { return p[tpm2.TPMPTStartupClear]>>bit&1 != 0 }
	high, low := p[tpm2.TPMPTFirmwareVersion1], p[tpm2.TPMPTFirmwareVersion2]
	return &Info{
		Manufacturer: ascii(p[tpm2.TPMPTManufacturer]),
		Model:        ascii(p[tpm2.TPMPTVendorString1], p[tpm2.TPMPTVendorString2], p[tpm2.TPMPTVendorString3], p[tpm2.TPMPTVendorString4]),
		Firmware:     fmt.Sprintf("%d.%d.%d.%d", high>>16, high&0xFFFF, low>>16, low&0xFFFF),
		Revision:     fmt.Sprintf("%d.%02d", p[tpm2.TPMPTRevision]/100, p[tpm2.TPMPTRevision]%100),
		Limits: Limits{
			InputBuffer: p[tpm2.TPMPTInputBuffer], NVBuffer: p[tpm2.TPMPTNVBufferMax], Command: p[tpm2.TPMPTMaxCommandSize],
			FreeObjects: p[tpm2.TPMPTHRTransientAvail], FreeSessions: p[tpm2.TPMPTHRLoadedAvail],
		},
		Hierarchies: Hierarchies{
			Platform: enabled(0), Storage: enabled(1), Endorsement: enabled(2),
			OwnerPassword: permanent(0), EndorsementPassword: permanent(1), LockoutPassword: permanent(2),
		},
		Orderly: enabled(31),
		Lockout: Lockout{
			Active: permanent(9), Failures: p[tpm2.TPMPTLockoutCounter],
			MaxFailures: p[tpm2.TPMPTMaxAuthFail], RecoverySeconds: p[tpm2.TPMPTLockoutInterval],
		},
	}
}

// ascii reads text that is packed in words. Chips pad it with zeros and spaces,
// and some put binary there.
func ascii(words ...uint32) string {
	var text []byte
	for _, word := range words {
		text = binary.BigEndian.AppendUint32(text, word)
	}
	text = slices.DeleteFunc(text, func(b byte) bool { return b == 0 })
	for i, b := range text {
		if b < ' ' || b > '~' {
			text[i] = '?'
		}
	}
	return strings.Join(strings.Fields(string(text)), " ")
}

// A Fact is one line of Info, for people.
type Fact struct{ Name, Text string }

// Facts returns all of i.
func (i *Info) Facts() []Fact {
	return []Fact{
		{"maker", i.maker()},
		{"firmware", i.firmware()},
		{"algorithms", list(i.Algorithms)},
		{"curves", list(i.Curves)},
		{"pcr banks", list(i.PCRBanks)},
		{"missing commands", list(i.MissingCommands)},
		{"limits", i.Limits.String()},
		{"hierarchies", i.Hierarchies.String()},
		{"lockout", i.Lockout.String()},
		{"persistent keys", list(i.Persistent)},
		{"nv indices", list(i.NVIndices)},
		{"loaded handles", list(i.Loaded)},
		{"endorsed by", list(names(i.Endorsement, Endorsement.String))},
	}
}

func list(words []string) string { return cmp.Or(strings.Join(words, ", "), "none") }

func (i *Info) maker() string { return fmt.Sprintf("%s, model %q", i.Manufacturer, i.Model) }

func (i *Info) firmware() string {
	return fmt.Sprintf("%s, TPM 2.0 revision %s", i.Firmware, i.Revision)
}

func (l Limits) String() string {
	return fmt.Sprintf("input %d, NV %d and command %d bytes; free slots: %d object, %d session",
		l.InputBuffer, l.NVBuffer, l.Command, l.FreeObjects, l.FreeSessions)
}

func (h Hierarchies) String() string {
	state := func(enabled, password bool) string {
		switch {
		case !enabled:
			return "off"
		case password:
			return "on with a password"
		}
		return "on"
	}
	return fmt.Sprintf("storage %s, endorsement %s, platform %s",
		state(h.Storage, h.OwnerPassword), state(h.Endorsement, h.EndorsementPassword), state(h.Platform, false))
}

func (l Lockout) String() string {
	text := fmt.Sprintf("%d of %d failures; one is forgotten every %d s", l.Failures, l.MaxFailures, l.RecoverySeconds)
	if l.Active {
		return "in lockout: " + text
	}
	return text
}
