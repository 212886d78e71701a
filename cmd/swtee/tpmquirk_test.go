package main

import (
	"bytes"
	"net"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/cmd/swtee/internal/tpmcheck"
)

func TestQuirksThatSwtpmCanHave(t *testing.T) {
	t.Parallel()
	const loadKey = "createprimary -C o -G ecc -c key"
	for name, tc := range map[string]struct {
		tools  []string
		result tpmcheck.Status
		lines  []string
	}{
		"none":           {nil, tpmcheck.Pass, []string{"pass maker: IBM", "pass use a key", "pass nv counter"}},
		"owner password": {[]string{"changeauth -c o sesame"}, tpmcheck.Fail, []string{"warn hierarchies", "fail derive: --owner-password-file"}},
		"provisioned SRK": {
			[]string{loadKey, "evictcontrol -c key 0x81000001", "flushcontext -t"},
			tpmcheck.Pass, []string{"pass persistent keys: 0x81000001"},
		},
		"hierarchy off": {
			[]string{"hierarchycontrol -C p shEnable clear"},
			tpmcheck.Fail, []string{"fail hierarchies: firmware setup", "fail derive: firmware setup"},
		},
		"one slot left": {[]string{loadKey, loadKey}, tpmcheck.Warn, []string{"warn limits: tpm2_flushcontext"}},
		"no slot left":  {[]string{loadKey, loadKey, loadKey}, tpmcheck.Fail, []string{"fail derive: tpm2_flushcontext"}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBoard(t)
			b.tools(tc.tools...)
			before := b.handles()
			runCheck(t, b.spec, "--nv").want(tc.result, tc.lines...)
			b.wantHandles(before)
		})
	}
}

func TestALockoutIsSurvivedAndLeftAlone(t *testing.T) {
	t.Parallel()
	b := newBoard(t)
	b.tools("nvdefine 1 -s 8 -p right -a authread|authwrite")
	for range 3 {
		_, _ = b.try("nvread 1 -P wrong")
	}
	for range 2 {
		runCheck(t, b.spec, "--nv", "--pcrs", "7").want(tpmcheck.Warn, "warn lockout: in lockout: 3 of 3", "pass nv counter")
	}
}

func TestATPM12IsNamed(t *testing.T) {
	t.Parallel()
	b := newBoard(t)
	b.kill()
	b.powerOn()
	runCheck(t, b.spec).want(tpmcheck.Fail, "fail connect: is a TPM 1.2")
}

func TestASocketThatAnotherClientHoldsIsNamed(t *testing.T) {
	t.Parallel()
	b := newBoard(t)
	defer must(net.Dial("unix", filepath.Join(b.dir, "s")))(t).Close()
	runCheck(t, b.spec).want(tpmcheck.Fail, "fail connect: no other program holds it")
}

func TestAMissingPCRBankIsNamed(t *testing.T) {
	t.Parallel()
	b := newBoard(t)
	b.tools("pcrallocate sha256:none")
	b.cutPower()
	runCheck(t, b.spec, "--pcrs", "7").want(tpmcheck.Fail, "warn pcr banks", "fail derive: no PCR 7 in its SHA-256 bank")
}

// refusing answers the commands that match with a code, and has edit, if not nil,
// change what the TPM says of itself to suit.
func refusing(code tpm2.TPMRC, match func(message) bool, edit func(*tpm2.TPMUCapabilities)) filter {
	return func(command message, send func(message) message) message {
		if match(command) {
			return refusal(code)
		}
		response := send(command)
		if !command.is(tpm2.TPMCCGetCapability) || edit == nil {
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

func oneOf(codes ...tpm2.TPMCC) func(message) bool {
	return func(command message) bool { return slices.ContainsFunc(codes, command.is) }
}

func lacking(code tpm2.TPMRC, commands ...tpm2.TPMCC) filter {
	return refusing(code, oneOf(commands...), func(data *tpm2.TPMUCapabilities) {
		if list, err := data.Command(); err == nil {
			list.CommandAttributes = slices.DeleteFunc(list.CommandAttributes, func(c tpm2.TPMACC) bool {
				return slices.Contains(commands, tpm2.TPMCC(c.CommandIndex))
			})
		}
	})
}

func withoutECC() filter {
	return refusing(0x2CA, func(command message) bool { // TPM_RC_TYPE, of the second parameter
		return command.is(tpm2.TPMCCCreatePrimary) && bytes.Contains(command, tpm2.Marshal(tpm2.ECCSRKTemplate))
	}, func(data *tpm2.TPMUCapabilities) {
		if list, err := data.Algorithms(); err == nil {
			list.AlgProperties = slices.DeleteFunc(list.AlgProperties, func(p tpm2.TPMSAlgProperty) bool { return p.Alg == tpm2.TPMAlgECC })
		}
	})
}

func setting(property tpm2.TPMPT, value uint32) func(*tpm2.TPMUCapabilities) {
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

// inTurn matches all but every nth of the commands that match.
func inTurn(n int32, match func(message) bool) func(message) bool {
	var seen atomic.Int32
	return func(command message) bool { return match(command) && seen.Add(1)%n != 0 }
}

func TestQuirksThroughAFilter(t *testing.T) {
	t.Parallel()
	const viaResourceManager = 0xB0000
	every := func(message) bool { return true }
	for name, tc := range map[string]struct {
		filter filter
		result tpmcheck.Status
		lines  []string
	}{
		"no ECC":          {withoutECC(), tpmcheck.Warn, []string{"warn algorithms: RSA"}},
		"no HMAC":         {lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCHMAC), tpmcheck.Warn, []string{"warn commands: HMAC"}},
		"no HMAC in RM":   {lacking(viaResourceManager|tpm2.TPMRCCommandCode, tpm2.TPMCCHMAC), tpmcheck.Warn, nil},
		"no CreateLoaded": {lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCCreateLoaded, tpm2.TPMCCEncryptDecrypt, tpm2.TPMCCEncryptDecrypt2), tpmcheck.Pass, nil},
		"no HMAC at all": {
			lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCHMAC, tpm2.TPMCCSequenceComplete),
			tpmcheck.Fail, []string{"fail commands: SequenceComplete", "fail derive: lacks a command"},
		},
		"no AES-128-CFB": {
			refusing(0x4D6, oneOf(tpm2.TPMCCTestParms, tpm2.TPMCCStartAuthSession), nil), // TPM_RC_SYMMETRIC
			tpmcheck.Fail, []string{"fail algorithms: AES-128-CFB", "fail derive: AES-128-CFB"},
		},
		"small NV buffer": {refusing(0, oneOf(), setting(tpm2.TPMPTNVBufferMax, 768)), tpmcheck.Pass, []string{"pass limits: NV 768"}},
		"small input buffer": {
			refusing(0x1D5, oneOf(tpm2.TPMCCHMAC), setting(tpm2.TPMPTInputBuffer, 64)), // TPM_RC_SIZE
			tpmcheck.Fail, []string{"fail limits: input 64", "fail derive: buffers"},
		},
		"binary maker": {refusing(0, oneOf(), setting(tpm2.TPMPTManufacturer, 0x1B5B0A41)), tpmcheck.Pass, []string{"pass maker: ?[?A"}},
		"RETRY":        {refusing(tpm2.TPMRCRetry, inTurn(2, every), nil), tpmcheck.Pass, nil},
		"YIELDED":      {refusing(tpm2.TPMRCYielded, inTurn(2, every), nil), tpmcheck.Pass, nil},
		"TESTING":      {refusing(tpm2.TPMRCTesting, inTurn(2, every), nil), tpmcheck.Pass, nil},
		"NV_RATE":      {refusing(tpm2.TPMRCNVRate, inTurn(5, oneOf(tpm2.TPMCCNVIncrement)), nil), tpmcheck.Pass, nil},
		"PCR_CHANGED":  {refusing(tpm2.TPMRCPCRChanged, inTurn(2, oneOf(tpm2.TPMCCHMAC)), nil), tpmcheck.Pass, nil},
		"always busy":  {refusing(tpm2.TPMRCRetry, oneOf(tpm2.TPMCCHMAC), nil), tpmcheck.Fail, []string{"fail derive: stays busy"}},
		"NV full":      {refusing(tpm2.TPMRCNVSpace, oneOf(tpm2.TPMCCNVDefineSpace), nil), tpmcheck.Fail, []string{"fail nv counter: NV memory is full"}},
		"NV broken":    {refusing(tpm2.TPMRCFailure, oneOf(tpm2.TPMCCNVRead), nil), tpmcheck.Fail, []string{"fail nv counter"}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBoard(t)
			runCheck(t, b.behind(tc.filter), "--nv", "--pcrs", "0,7").want(tc.result, tc.lines...)
			b.wantHandles("")
		})
	}
}

func TestAKeyOutlivesAFirmwareUpdateThatAddsFeatures(t *testing.T) {
	t.Parallel()
	for _, old := range []filter{withoutECC(), lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCHMAC)} {
		b := newBoard(t)
		file := filepath.Join(b.dir, "baseline")
		runCheck(t, b.behind(old), "--baseline", file).want(tpmcheck.Warn, "pass baseline: recorded")
		runCheck(t, b.spec, "--baseline", file).want(tpmcheck.Pass, "pass baseline: the key is the same")
	}
}
