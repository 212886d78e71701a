package tpm

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

const pcrCount = 24 // in the TCG's PC Client profile

// PCRs are the numbers, 0 to 23, of registers in the TPM's SHA-256 bank.
type PCRs []int

// ParsePCRs reads a list such as "7,14", and returns it sorted.
func ParsePCRs(text string) (PCRs, error) {
	var pcrs PCRs
	for word := range strings.SplitSeq(text, ",") {
		n, err := strconv.Atoi(strings.TrimSpace(word))
		if err != nil || !isPCR(n) {
			return nil, ipc.WithHint(fmt.Errorf("invalid PCR %.20q", word), "list numbers from 0 to 23, such as 7,14")
		}
		pcrs = append(pcrs, n)
	}
	slices.Sort(pcrs)
	return slices.Compact(pcrs), nil
}

func isPCR(n int) bool { return n >= 0 && n < pcrCount }

// String returns the form that [ParsePCRs] reads.
func (p PCRs) String() string {
	words := make([]string, len(p))
	for i, n := range p {
		words[i] = strconv.Itoa(n)
	}
	return strings.Join(words, ",")
}

func (p PCRs) selection() tpm2.TPMLPCRSelection {
	bits := make([]byte, pcrCount/8)
	for _, n := range p {
		bits[n/8] |= 1 << (n % 8)
	}
	return tpm2.TPMLPCRSelection{PCRSelections: []tpm2.TPMSPCRSelection{{Hash: tpm2.TPMAlgSHA256, PCRSelect: bits}}}
}

// pcrValues holds registers' values in hexadecimal.
type pcrValues = map[int]string

func registers(values pcrValues) PCRs { return slices.Sorted(maps.Keys(values)) }

func validPCRs(values pcrValues) bool {
	for n, value := range values {
		if !isPCR(n) || !isHex(value, sha256.Size) {
			return false
		}
	}
	return true
}

// ReadPCRs returns the registers' values in hexadecimal, by number.
func ReadPCRs(t transport.TPM, pcrs PCRs) (map[int]string, error) {
	values := pcrValues{}
	// One at a time, since a TPM may answer only part of a list.
	for _, n := range pcrs {
		if !isPCR(n) {
			return nil, fmt.Errorf("there is no PCR %d", n)
		}
		got, err := tpm2.PCRRead{PCRSelectionIn: PCRs{n}.selection()}.Execute(t)
		if err != nil {
			return nil, tpmcmd.Error(fmt.Sprintf("reading PCR %d", n), err)
		}
		digests := got.PCRValues.Digests
		if len(digests) != 1 || len(digests[0].Buffer) != sha256.Size {
			return nil, ipc.WithHint(fmt.Errorf("the TPM has no PCR %d in its SHA-256 bank", n), "enable that bank in the firmware setup")
		}
		values[n] = hex.EncodeToString(digests[0].Buffer)
	}
	return values, nil
}

// pcrPolicy returns the digest that TPM2_PolicyPCR leaves in a new session when
// the registers have these values (TPM 2.0 Part 3, section 23.7), or nil for none.
func pcrPolicy(values pcrValues) []byte {
	if len(values) == 0 {
		return nil
	}
	composite := sha256.New()
	for _, n := range registers(values) {
		value, _ := hex.DecodeString(values[n]) // validated already
		composite.Write(value)
	}
	input := binary.BigEndian.AppendUint32(make([]byte, sha256.Size), uint32(tpm2.TPMCCPolicyPCR))
	policy := sha256.Sum256(composite.Sum(append(input, tpm2.Marshal(registers(values).selection())...)))
	return policy[:]
}

// maxPCRChanges is how often a use of the secret is tried. The TPM refuses it if any
// register was extended since they were checked, and IMA extends one for each new file.
const maxPCRChanges = 100

// underPCRs runs use with a session that vouches for the registers.
func underPCRs(t transport.TPM, values pcrValues, use func(tpm2.Session) error) error {
	for attempts := 1; ; attempts++ {
		user, err := pcrSession(t, values)
		if err != nil {
			return err
		}
		err = use(user)
		release(t, user.Handle())
		if !errors.Is(err, tpm2.TPMRCPCRChanged) || attempts == maxPCRChanges {
			return err
		}
	}
}

// pcrSession returns what authorizes the root key. It vouches for the registers
// as they are now; the TPM compares that with the key's policy.
func pcrSession(t transport.TPM, values pcrValues) (tpm2.Session, error) {
	if len(values) == 0 {
		return tpm2.PasswordAuth(nil), nil
	}
	session, _, err := tpm2.PolicySession(t, tpm2.TPMAlgSHA256, nonceSize)
	if err != nil {
		return nil, tpmcmd.Error("starting a TPM policy session", err)
	}
	if _, err := (tpm2.PolicyPCR{PolicySession: session.Handle(), Pcrs: registers(values).selection()}).Execute(t); err != nil {
		release(t, session.Handle())
		return nil, tpmcmd.Error("checking the PCRs", err)
	}
	return session, nil
}

// changedPCRs explains why the TPM refused the root secret's policy.
func changedPCRs(t transport.TPM, b Binding) error {
	now, err := ReadPCRs(t, b.BoundPCRs())
	if err != nil {
		return err
	}
	var changes []string
	for _, n := range b.BoundPCRs() {
		later, expected := b.Expected[n]
		switch {
		case expected && later != b.PCRs[n]:
			changes = append(changes, fmt.Sprintf("PCR %d is %.16s..., was %.16s... and was expected to become %.16s...", n, now[n], b.PCRs[n], later))
		case now[n] != b.PCRs[n]:
			changes = append(changes, fmt.Sprintf("PCR %d has changed from %.16s... to %.16s...", n, b.PCRs[n], now[n]))
		}
	}
	if len(changes) == 0 {
		changes = []string{"its PCR policy failed"}
	}
	hint := "boot the firmware and settings that the device is bound to, and prepare for the change with `swtee tpm rebind --expect any`; " +
		"the device has no recovery key, so otherwise only `swtee reset --discard` is left"
	if len(b.Recovery) > 0 {
		hint = "boot the firmware and settings that the device is bound to, or accept the new ones with " + recoverCommand
	}
	return ipc.WithHint(ErrPCRsChanged.With("%s", strings.Join(changes, ", ")), hint)
}

// WeakPCRs says which of the binding's registers bind nothing, and why.
func (b Binding) WeakPCRs() (reasons []string) {
	const debugPCR, applicationPCR = 16, 23
	for _, n := range b.BoundPCRs() {
		switch {
		case n == debugPCR, n == applicationPCR:
			reasons = append(reasons, fmt.Sprintf("any program can reset PCR %d", n))
		case strings.Trim(b.PCRs[n], "0") == "":
			reasons = append(reasons, fmt.Sprintf("PCR %d is all zeros", n))
		case strings.Trim(b.PCRs[n], "f") == "":
			reasons = append(reasons, fmt.Sprintf("PCR %d is all ones", n))
		}
	}
	return reasons
}

// ParseExpected reads a register's number and its value, as in "7=3d45...". The
// digest may be written as tpm2_pcrread prints it.
func ParseExpected(text string) (pcr int, value string, err error) {
	number, value, _ := strings.Cut(text, "=")
	value = strings.TrimPrefix(strings.ToLower(strings.TrimSpace(value)), "0x")
	pcr, err = strconv.Atoi(strings.TrimSpace(number))
	if err != nil || !isPCR(pcr) || !isHex(value, sha256.Size) {
		return 0, "", ipc.WithHint(fmt.Errorf("invalid PCR value %.80q", text), "write any, or N=HEX: a register from 0 to 23, and the 64 digits of its SHA-256 value")
	}
	return pcr, value, nil
}
