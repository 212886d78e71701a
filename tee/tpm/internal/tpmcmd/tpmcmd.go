// Package tpmcmd has what both reaching a TPM and using one need: a few commands, and
// what a response code means to a person.
package tpmcmd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
)

// Error names the step that failed, and adds the remedy if the TPM's
// response code has one.
func Error(step string, err error) error {
	err = fmt.Errorf("%s: %w", step, err)
	if hint := hintFor(err); hint != "" {
		return ipc.WithHint(err, hint)
	}
	return err
}

// LacksCommand reports whether a TPM lacks a command. It ignores the upper bits, in which a resource manager signs a
// response that it gave in the TPM's place.
func LacksCommand(err error) bool {
	rc, ok := errors.AsType[tpm2.TPMRC](err)
	return ok && rc&0xFFFF == tpm2.TPMRCCommandCode
}

// LacksAlgorithm reports whether a TPM turned down a type of key. Which code it
// gives depends on how far it could read the template.
func LacksAlgorithm(err error) bool {
	codes := []tpm2.TPMRC{tpm2.TPMRCType, tpm2.TPMRCAsymmetric, tpm2.TPMRCCurve, tpm2.TPMRCKeySize, tpm2.TPMRCScheme, tpm2.TPMRCHash, tpm2.TPMRCValue}
	return slices.ContainsFunc(codes, func(rc tpm2.TPMRC) bool { return errors.Is(err, rc) })
}

func hintFor(err error) string {
	switch {
	case LacksCommand(err):
		return "the TPM or its driver lacks a command that swtee needs; `swtee tpm check` names it"
	case errors.Is(err, tpm2.TPMRCSymmetric), errors.Is(err, tpm2.TPMRCMode), LacksAlgorithm(err):
		return "swtee needs SHA-256, AES-128-CFB, and ECC P-256 or RSA-2048; update the TPM's firmware"
	case errors.Is(err, tpm2.TPMRCSize):
		return "the TPM's buffers are smaller than the standard allows; update its firmware"
	case errors.Is(err, tpm2.TPMRCLockout):
		return "nothing is lost; wait for the TPM's lockout to end: `swtee tpm check` says how long that takes, and whether it can be cleared"
	case errors.Is(err, tpm2.TPMRCAuthFail):
		return "the persistent SRK has a password, and that attempt counted toward the TPM's lockout; give the owner password, so that swtee needs no such key"
	case errors.Is(err, tpm2.TPMRCPCRChanged):
		return "something keeps extending the TPM's registers, as IMA does; try again when the system is quieter"
	case errors.Is(err, tpm2.TPMRCNVSpace):
		return "the TPM's NV memory is full; free an index that is no longer used (`swtee tpm info` lists them)"
	case errors.Is(err, tpm2.TPMRCNVUnavailable):
		return "the TPM cannot reach its NV memory now, and nothing in it is lost; try again, and for a firmware TPM check that its storage service, such as tee-supplicant, is running"
	case errors.Is(err, tpm2.TPMRCHierarchy):
		return "the TPM's storage hierarchy is switched off, and nothing in it is lost; enable it in the firmware setup, or restart the TPM"
	case errors.Is(err, tpm2.TPMRCObjectMemory), errors.Is(err, tpm2.TPMRCSessionMemory):
		return "earlier clients left handles in the TPM; restart it, or run tpm2_flushcontext with -t and then -l"
	case errors.Is(err, tpm2.TPMRCFailure):
		return "the TPM is in failure mode or was never switched on; restart it, and give swtpm --tpm2 --flags not-need-init,startup-clear"
	}
	return ""
}

// Property returns one of the things that a TPM says of itself, if it will.
func Property(t transport.TPM, which tpm2.TPMPT) (value uint32, ok bool) {
	got, err := tpm2.GetCapability{Capability: tpm2.TPMCapTPMProperties, Property: uint32(which), PropertyCount: 1}.Execute(t)
	if err != nil {
		return 0, false
	}
	list, err := got.CapabilityData.Data.TPMProperties()
	if err != nil || len(list.TPMProperty) == 0 || list.TPMProperty[0].Property != which {
		return 0, false
	}
	return list.TPMProperty[0].Value, true
}

// SendFunc makes a [transport.TPM] of a function.
type SendFunc func(command []byte) ([]byte, error)

// Send calls f.
func (f SendFunc) Send(command []byte) ([]byte, error) { return f(command) }

// Flush unloads an object or a session.
func Flush(t transport.TPM, handle tpm2.TPMHandle) error {
	_, err := tpm2.FlushContext{FlushHandle: handle}.Execute(t)
	return err
}

// Succeeded reports whether a response has the code of success, which anyone can write.
func Succeeded(response []byte) bool {
	const codeOffset = 6 // after the tag and the size
	return len(response) >= codeOffset+4 && tpm2.TPMRC(binary.BigEndian.Uint32(response[codeOffset:])) == tpm2.TPMRCSuccess
}

// HintRestore is for a TPM's state, or a binding, that is lost.
const HintRestore = "restore the state directory from a backup, or make a new device in an empty one"
