package bringup

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"
)

func names[T any](ids []T, name func(T) string) []string {
	words := make([]string, len(ids))
	for i, id := range ids {
		words[i] = name(id)
	}
	return words
}

// algorithmName follows the TCG Algorithm Registry.
func algorithmName(id tpm2.TPMAlgID) string {
	return cmp.Or(map[tpm2.TPMAlgID]string{
		0x01: "rsa", 0x03: "tdes", 0x04: "sha1", 0x05: "hmac", 0x06: "aes", 0x07: "mgf1", 0x08: "keyedhash", 0x0A: "xor",
		0x0B: "sha256", 0x0C: "sha384", 0x0D: "sha512", 0x10: "null", 0x12: "sm3_256", 0x13: "sm4",
		0x14: "rsassa", 0x15: "rsaes", 0x16: "rsapss", 0x17: "oaep",
		0x18: "ecdsa", 0x19: "ecdh", 0x1A: "ecdaa", 0x1B: "sm2", 0x1C: "ecschnorr", 0x1D: "ecmqv",
		0x20: "kdf1_sp800_56a", 0x21: "kdf2", 0x22: "kdf1_sp800_108", 0x23: "ecc", 0x25: "symcipher", 0x26: "camellia",
		0x27: "sha3_256", 0x28: "sha3_384", 0x29: "sha3_512",
		0x3F: "cmac", 0x40: "ctr", 0x41: "ofb", 0x42: "cbc", 0x43: "cfb", 0x44: "ecb",
	}[id], fmt.Sprintf("%#x", uint16(id)))
}

func curveName(id tpm2.TPMECCCurve) string {
	return cmp.Or(map[tpm2.TPMECCCurve]string{
		0x01: "p192", 0x02: "p224", 0x03: "p256", 0x04: "p384", 0x05: "p521", 0x10: "bn256", 0x11: "bn638", 0x20: "sm2",
	}[id], fmt.Sprintf("%#x", uint16(id)))
}

// A purpose is what swtee uses a command for.
type purpose string

const (
	forRoot     purpose = "the root secret"
	forHMAC     purpose = "a one-step HMAC"
	forSequence purpose = "an HMAC sequence"
	forPCRs     purpose = "--pcrs"
	forSealing  purpose = "`swtee tpm rebind`"
	forAnchor   purpose = "--anchor"
	forSRK      purpose = "a persistent SRK"
	forSpeed    purpose = "a quick anchor"
	forPowerCut purpose = "the check's own test of a power cut"
)

type command struct {
	code    tpm2.TPMCC
	name    string
	purpose purpose
}

func usedCommands() []command {
	return []command{
		{tpm2.TPMCCCreatePrimary, "CreatePrimary", forRoot},
		{tpm2.TPMCCStartAuthSession, "StartAuthSession", forRoot},
		{tpm2.TPMCCFlushContext, "FlushContext", forRoot},
		{tpm2.TPMCCHMAC, "HMAC", forHMAC},
		{tpm2.TPMCCHMACStart, "HMAC_Start", forSequence},
		{tpm2.TPMCCSequenceComplete, "SequenceComplete", forSequence},
		{tpm2.TPMCCPCRRead, "PCR_Read", forPCRs},
		{tpm2.TPMCCPolicyPCR, "PolicyPCR", forPCRs},
		{tpm2.TPMCCCreate, "Create", forSealing},
		{tpm2.TPMCCLoad, "Load", forSealing},
		{tpm2.TPMCCUnseal, "Unseal", forSealing},
		{tpm2.TPMCCNVDefineSpace, "NV_DefineSpace", forAnchor},
		{tpm2.TPMCCNVUndefineSpace, "NV_UndefineSpace", forAnchor},
		{tpm2.TPMCCNVReadPublic, "NV_ReadPublic", forAnchor},
		{tpm2.TPMCCNVRead, "NV_Read", forAnchor},
		{tpm2.TPMCCNVIncrement, "NV_Increment", forAnchor},
		{tpm2.TPMCCReadPublic, "ReadPublic", forSRK},
		{tpm2.TPMCCContextSave, "ContextSave", forSpeed},
		{tpm2.TPMCCContextLoad, "ContextLoad", forSpeed},
		{tpm2.TPMCCReadClock, "ReadClock", forPowerCut},
	}
}

func missingCommands(present []tpm2.TPMCC) []string {
	missing := slices.DeleteFunc(usedCommands(), func(c command) bool { return slices.Contains(present, c.code) })
	return names(missing, func(c command) string { return c.name })
}

// lacks reports whether a command is missing for the purpose.
func (i *Info) lacks(p purpose) bool {
	return slices.ContainsFunc(usedCommands(), func(c command) bool {
		return c.purpose == p && slices.Contains(i.MissingCommands, c.name)
	})
}
