package tpmtest

import (
	"bytes"
	"slices"
	"sync/atomic"
	"time"

	"github.com/google/go-tpm/tpm2"
)

// Refusing answers the commands that match with a code, and has edit, if not nil,
// change what the TPM says of itself to suit.
func Refusing(code tpm2.TPMRC, match func(Message) bool, edit func(*tpm2.TPMUCapabilities)) Filter {
	return func(command Message, send func(Message) Message) Message {
		if match(command) {
			return refusal(code)
		}
		response := send(command)
		if !command.Is(tpm2.TPMCCGetCapability) || edit == nil {
			return response
		}
		const head = 11 // with the flag for more data
		data, _ := tpm2.Unmarshal[tpm2.TPMSCapabilityData](response[head:])
		edit(&data.Data)
		response = append(response[:head], tpm2.Marshal(data)...)
		response[4], response[5] = byte(len(response)>>8), byte(len(response))
		return response
	}
}

// OneOf matches those commands.
func OneOf(codes ...tpm2.TPMCC) func(Message) bool {
	return func(command Message) bool { return slices.ContainsFunc(codes, command.Is) }
}

// Lacking hides commands from the TPM's list, and refuses them with a code.
func Lacking(code tpm2.TPMRC, commands ...tpm2.TPMCC) Filter {
	return Refusing(code, OneOf(commands...), func(data *tpm2.TPMUCapabilities) {
		if list, err := data.Command(); err == nil {
			list.CommandAttributes = slices.DeleteFunc(list.CommandAttributes, func(c tpm2.TPMACC) bool {
				return slices.Contains(commands, tpm2.TPMCC(c.CommandIndex))
			})
		}
	})
}

// WithoutECC makes a TPM that has RSA alone.
func WithoutECC() Filter {
	return Refusing(0x2CA, func(command Message) bool { // TPM_RC_TYPE, of the second parameter
		return command.Is(tpm2.TPMCCCreatePrimary) && bytes.Contains(command, tpm2.Marshal(tpm2.ECCSRKTemplate))
	}, func(data *tpm2.TPMUCapabilities) {
		if list, err := data.Algorithms(); err == nil {
			list.AlgProperties = slices.DeleteFunc(list.AlgProperties, func(p tpm2.TPMSAlgProperty) bool { return p.Alg == tpm2.TPMAlgECC })
		}
	})
}

// Setting is an edit for [Refusing] that changes one property.
func Setting(property tpm2.TPMPT, value uint32) func(*tpm2.TPMUCapabilities) {
	return func(data *tpm2.TPMUCapabilities) {
		if list, err := data.TPMProperties(); err == nil {
			for i, p := range list.TPMProperty {
				if p.Property == property {
					list.TPMProperty[i].Value = value
				}
			}
		}
	}
}

// Resting makes a TPM that takes one NV write in each period, and says so.
func Resting(period time.Duration) Filter {
	var last time.Time
	return Refusing(tpm2.TPMRCNVRate, func(command Message) bool {
		if !WritesNV(command) {
			return false
		}
		if time.Since(last) < period {
			return true
		}
		last = time.Now()
		return false
	}, Setting(tpm2.TPMPTNVWriteRecovery, uint32(period.Milliseconds())))
}

// WritesNV matches the commands that wear a TPM's NV memory.
func WritesNV(command Message) bool {
	return OneOf(tpm2.TPMCCNVDefineSpace, tpm2.TPMCCNVUndefineSpace, tpm2.TPMCCNVIncrement, tpm2.TPMCCNVWrite, tpm2.TPMCCEvictControl)(command)
}

// Switched is a TPM that has a quirk only while on is true.
func Switched(on *atomic.Bool, quirk Filter) Filter {
	return func(command Message, send func(Message) Message) Message {
		if on.Load() {
			return quirk(command, send)
		}
		return send(command)
	}
}

// InTurn matches all but every nth of the commands that match.
func InTurn(n int32, match func(Message) bool) func(Message) bool {
	var seen atomic.Int32
	return func(command Message) bool { return match(command) && seen.Add(1)%n != 0 }
}
