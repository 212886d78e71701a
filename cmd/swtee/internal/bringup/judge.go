package bringup

import (
	"fmt"
	"slices"
)

// A Status is the verdict on one line.
type Status string

// A warning is something that a device survives.
const (
	Pass Status = "pass"
	Warn Status = "warn"
	Fail Status = "fail"
)

// A Line is one check. Unless it passed, it has a remedy.
type Line struct {
	Name       string  `json:"name"`
	Status     Status  `json:"status"`
	Detail     string  `json:"detail"`
	Remedy     string  `json:"remedy,omitempty"`
	DurationMS float64 `json:"duration_ms,omitempty"` // only of steps that are run
}

const (
	minInputBuffer = 128 // holds the label
	updateFirmware = "update the TPM's firmware, or use another TPM"
)

// Judge says what each fact means for a device.
func (i *Info) Judge() []Line {
	var lines []Line
	for _, check := range []struct {
		name  string
		judge func() (status Status, detail, remedy string)
	}{
		{"maker", func() (Status, string, string) { return Pass, i.maker(), "" }},
		{"firmware", func() (Status, string, string) { return Pass, i.firmware(), "" }},
		{"algorithms", i.judgeAlgorithms},
		{"commands", i.judgeCommands},
		{"pcr banks", i.judgeBanks},
		{"limits", i.Limits.judge},
		{"hierarchies", i.Hierarchies.judge},
		{"lockout", i.judgeLockout},
		{"persistent keys", i.judgePersistent},
	} {
		status, detail, remedy := check.judge()
		lines = append(lines, Line{Name: check.name, Status: status, Detail: detail, Remedy: remedy})
	}
	return lines
}

func (i *Info) judgeAlgorithms() (Status, string, string) {
	for _, name := range []string{"sha256", "hmac", "keyedhash"} {
		if !slices.Contains(i.Algorithms, name) {
			return Fail, "no " + name, updateFirmware
		}
	}
	switch {
	case !i.AES128CFB:
		return Fail, "no AES-128-CFB, and swtee will not let the root secret travel unencrypted", updateFirmware
	case slices.Contains(i.Curves, "p256"):
		return Pass, fmt.Sprintf("SHA-256, HMAC, AES-128-CFB and ECC P-256, among %d", len(i.Algorithms)), ""
	case slices.Contains(i.Algorithms, "rsa"):
		return Warn, "no ECC P-256, so sessions are salted with RSA-2048", "expect a slower boot; a firmware update may add ECC"
	}
	return Fail, "neither ECC P-256 nor RSA", updateFirmware
}

func (i *Info) judgeCommands() (Status, string, string) {
	detail := "missing: " + list(i.MissingCommands)
	if i.lacks(forRoot) || i.lacks(forHMAC) && i.lacks(forSequence) {
		return Fail, detail, updateFirmware
	}
	for _, p := range []purpose{forAnchor, forPCRs, forSealing, forSRK, forSpeed, forPowerCut} {
		if i.lacks(p) {
			return Warn, detail, fmt.Sprintf("do without %s, or %s", p, updateFirmware)
		}
	}
	if i.lacks(forHMAC) {
		return Warn, detail, "none is needed: an HMAC sequence gives the same secret"
	}
	return Pass, "all that swtee needs", ""
}

func (i *Info) judgeBanks() (Status, string, string) {
	if !slices.Contains(i.PCRBanks, "sha256") {
		return Warn, list(i.PCRBanks), "to use --pcrs, enable the SHA-256 bank in the firmware setup"
	}
	return Pass, list(i.PCRBanks), ""
}

func (i *Info) judgePersistent() (Status, string, string) {
	if len(i.Persistent) == 0 {
		return Pass, "none, and swtee adds none", ""
	}
	return Pass, list(i.Persistent) + "; swtee leaves them alone", ""
}

// judge only warns of full slots: behind a resource manager they empty again.
func (l Limits) judge() (Status, string, string) {
	switch {
	case l.InputBuffer < minInputBuffer:
		return Fail, l.String(), fmt.Sprintf("swtee needs an input buffer of %d bytes; %s", minInputBuffer, updateFirmware)
	case l.FreeObjects < 2 || l.FreeSessions < 3:
		return Warn, l.String(), "if no program is using those handles, run tpm2_flushcontext with -t and then -l"
	}
	return Pass, l.String(), ""
}

func (h Hierarchies) judge() (Status, string, string) {
	switch {
	case !h.Storage:
		return Fail, h.String(), "enable the TPM's storage hierarchy in the firmware setup, or restart the TPM"
	case h.OwnerPassword:
		return Warn, h.String(), "every boot needs the owner password, typed or from --owner-password-file, unless the device is made without it, under a persistent SRK"
	}
	return Pass, h.String(), ""
}

// judgeLockout must not suggest a bare tpm2_dictionarylockout to a TPM that has a lockout
// password: one wrong attempt at that blocks the right one, often for a day.
func (i *Info) judgeLockout() (Status, string, string) {
	l := i.Lockout
	if !l.Active && l.Failures == 0 {
		return Pass, l.String(), ""
	}
	remedy := "it stops keys without noda, which swtee uses only as a persistent SRK; leave the TPM on until the failures are forgotten"
	if i.Hierarchies.LockoutPassword {
		return Warn, l.String(), remedy + "; clearing them needs the lockout password, and a single attempt without it can block that for a day"
	}
	return Warn, l.String(), remedy + ", or run tpm2_dictionarylockout --clear-lockout"
}
