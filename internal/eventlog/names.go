package eventlog

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"

	"github.com/google/go-attestation/attest"
)

// The types of event in the TCG's PC Client Platform Firmware Profile, section 10.4.1.
const (
	postCode       = 0x01
	noAction       = 0x03
	separator      = 0x04
	action         = 0x05
	crtmContents   = 0x07
	crtmVersion    = 0x08
	microcode      = 0x09
	loaderText     = 0x0D
	driverVariable = 0x80000001
	bootVariable   = 0x80000002
	application    = 0x80000003
	bootDriver     = 0x80000004
	runtimeDriver  = 0x80000005
	partitions     = 0x80000006
	efiAction      = 0x80000007
	firmwareBlob   = 0x80000008
	firmwareBlob2  = 0x8000000A
	bootVariable2  = 0x8000000C
	authority      = 0x800000E0
)

const maxNameText = 60

func nameOf(event attest.Event) string {
	switch event.Type {
	case driverVariable:
		return secureBootName(variableName(event.Data))
	case authority:
		return "the entry of " + secureBootName(variableName(event.Data)) + " that allowed what was booted"
	case bootVariable, bootVariable2:
		return "the boot variable " + variableName(event.Data)
	case application:
		return strings.TrimSpace("the boot loader or kernel " + filePath(event.Data))
	case bootDriver, runtimeDriver:
		return "a firmware driver, such as a plug-in card's"
	case postCode, crtmContents, firmwareBlob, firmwareBlob2:
		return "the firmware's code"
	case crtmVersion:
		return "the firmware's version"
	case microcode:
		return "the processor's microcode"
	case partitions:
		return "the partition table"
	case separator:
		return "the end of the firmware's measurements"
	case action, efiAction, loaderText:
		return fmt.Sprintf("the step %q", printable(string(event.Data)))
	}
	return event.Type.String()
}

func secureBootName(variable string) string {
	switch variable {
	case "SecureBoot":
		return "Secure Boot's state"
	case "PK", "KEK", "db", "dbx", "dbt", "dbr":
		return "Secure Boot's " + variable
	}
	return "the variable " + variable
}

// variableName reads a UEFI_VARIABLE_DATA: a GUID, the lengths of the name and of the
// value, and then the name in UTF-16.
func variableName(data []byte) string {
	const lengthAt, nameAt = 16, 32
	if len(data) < nameAt {
		return "?"
	}
	length := min(binary.LittleEndian.Uint64(data[lengthAt:]), maxNameText, uint64(len(data)-nameAt)/2)
	return cmp.Or(printable(fromUTF16(data[nameAt:][:2*length])), "?")
}

// filePath finds the file in the device path of a UEFI_IMAGE_LOAD_EVENT.
func filePath(data []byte) string {
	const devicePathAt = 32
	_, path, found := bytes.Cut(data[min(devicePathAt, len(data)):], []byte("\\\x00"))
	if !found {
		return ""
	}
	name, _, _ := strings.Cut(fromUTF16(path[:min(len(path), 2*maxNameText)]), "\x00")
	return printable(`\` + name)
}

func fromUTF16(data []byte) string {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = binary.LittleEndian.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}

// printable keeps the ASCII of a text, which also serves for one that is in UTF-16.
func printable(text string) string {
	text = strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return -1
		}
		return r
	}, text)
	return text[:min(len(text), maxNameText)]
}
