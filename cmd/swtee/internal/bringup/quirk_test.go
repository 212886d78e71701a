package bringup_test

import (
	"net"
	"path/filepath"
	"testing"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/cmd/swtee/internal/bringup"
	"github.com/swtee/swtee/internal/tpmtest"
)

func TestQuirksThatSwtpmCanHave(t *testing.T) {
	t.Parallel()
	const loadKey = "createprimary -C o -G ecc -c key"
	for name, tc := range map[string]struct {
		tools  []string
		result bringup.Status
		lines  []string
	}{
		"none":           {nil, bringup.Pass, []string{"pass maker: IBM", "pass use a key", "pass nv counter"}},
		"owner password": {[]string{"changeauth -c o sesame"}, bringup.Fail, []string{"warn hierarchies", "fail derive: --owner-password-file"}},
		"provisioned SRK": {
			[]string{loadKey, "evictcontrol -c key 0x81000001", "flushcontext -t"},
			bringup.Pass, []string{"pass persistent keys: 0x81000001"},
		},
		"hierarchy off": {
			[]string{"hierarchycontrol -C p shEnable clear"},
			bringup.Fail, []string{"fail hierarchies: firmware setup", "fail derive: firmware setup"},
		},
		"one slot left": {[]string{loadKey, loadKey}, bringup.Warn, []string{"warn limits: tpm2_flushcontext"}},
		"no slot left":  {[]string{loadKey, loadKey, loadKey}, bringup.Fail, []string{"fail derive: tpm2_flushcontext"}},
	} {
		t.Run(name, func(t *testing.T) {
			b := tpmtest.NewBoard(t)
			b.Tools(tc.tools...)
			before := b.Handles()
			runCheck(t, b.Spec, bringup.Options{NV: true}).Want(tc.result, tc.lines...)
			b.WantHandles(before)
		})
	}
}

func TestALockoutIsSurvivedAndLeftAlone(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	b.Tools("nvdefine 1 -s 8 -p right -a authread|authwrite")
	for range 3 {
		_, _ = b.Try("nvread 1 -P wrong")
	}
	for range 2 {
		runCheck(t, b.Spec, bringup.Options{NV: true, Device: boundTo(t, "7")}).Want(bringup.Warn, "warn lockout: in lockout: 3 of 3", "pass nv counter")
	}
}

func TestATPM12IsNamed(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	b.Kill()
	b.PowerOn()
	runCheck(t, b.Spec, bringup.Options{}).Want(bringup.Fail, "fail connect: is a TPM 1.2")
}

func TestASocketThatAnotherClientHoldsIsNamed(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	holder, err := net.Dial("unix", filepath.Join(b.Dir, "s"))
	if err != nil {
		t.Fatal(err)
	}
	defer holder.Close()
	// An answer shows that swtpm has taken the holder off its short queue of clients.
	if _, err := (tpm2.GetRandom{BytesRequested: 1}).Execute(transport.FromReadWriter(holder)); err != nil {
		t.Fatal(err)
	}
	runCheck(t, b.Spec, bringup.Options{}).Want(bringup.Fail, "fail connect: no other program holds it")
}

func TestAMissingPCRBankIsNamed(t *testing.T) {
	t.Parallel()
	b := tpmtest.NewBoard(t)
	b.Tools("pcrallocate sha256:none")
	b.CutPower()
	runCheck(t, b.Spec, bringup.Options{Device: boundTo(t, "7")}).Want(bringup.Fail, "warn pcr banks", "fail derive: no PCR 7 in its SHA-256 bank")
}

func TestQuirksThroughAFilter(t *testing.T) {
	t.Parallel()
	const viaResourceManager = 0xB0000
	every := func(tpmtest.Message) bool { return true }
	for name, tc := range map[string]struct {
		filter tpmtest.Filter
		result bringup.Status
		lines  []string
	}{
		"no ECC":          {tpmtest.WithoutECC(), bringup.Warn, []string{"warn algorithms: RSA"}},
		"no HMAC":         {tpmtest.Lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCHMAC), bringup.Warn, []string{"warn commands: HMAC"}},
		"no HMAC in RM":   {tpmtest.Lacking(viaResourceManager|tpm2.TPMRCCommandCode, tpm2.TPMCCHMAC), bringup.Warn, nil},
		"no CreateLoaded": {tpmtest.Lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCCreateLoaded, tpm2.TPMCCEncryptDecrypt, tpm2.TPMCCEncryptDecrypt2), bringup.Pass, nil},
		"no HMAC at all": {
			tpmtest.Lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCHMAC, tpm2.TPMCCSequenceComplete),
			bringup.Fail, []string{"fail commands: SequenceComplete", "fail derive: lacks a command"},
		},
		"no AES-128-CFB": {
			tpmtest.Refusing(0x4D6, tpmtest.OneOf(tpm2.TPMCCTestParms, tpm2.TPMCCStartAuthSession), nil), // TPM_RC_SYMMETRIC
			bringup.Fail, []string{"fail algorithms: AES-128-CFB", "fail derive: AES-128-CFB"},
		},
		"small NV buffer": {tpmtest.Refusing(0, tpmtest.OneOf(), tpmtest.Setting(tpm2.TPMPTNVBufferMax, 768)), bringup.Pass, []string{"pass limits: NV 768"}},
		"small input buffer": {
			tpmtest.Refusing(0x1D5, tpmtest.OneOf(tpm2.TPMCCHMAC), tpmtest.Setting(tpm2.TPMPTInputBuffer, 64)), // TPM_RC_SIZE
			bringup.Fail, []string{"fail limits: input 64", "fail derive: buffers"},
		},
		"binary maker": {tpmtest.Refusing(0, tpmtest.OneOf(), tpmtest.Setting(tpm2.TPMPTManufacturer, 0x1B5B0A41)), bringup.Pass, []string{"pass maker: ?[?A"}},
		"RETRY":        {tpmtest.Refusing(tpm2.TPMRCRetry, tpmtest.InTurn(2, every), nil), bringup.Pass, nil},
		"YIELDED":      {tpmtest.Refusing(tpm2.TPMRCYielded, tpmtest.InTurn(2, every), nil), bringup.Pass, nil},
		"TESTING":      {tpmtest.Refusing(tpm2.TPMRCTesting, tpmtest.InTurn(2, every), nil), bringup.Pass, nil},
		"NV_RATE":      {tpmtest.Refusing(tpm2.TPMRCNVRate, tpmtest.InTurn(5, tpmtest.OneOf(tpm2.TPMCCNVIncrement)), nil), bringup.Pass, nil},
		"PCR_CHANGED":  {tpmtest.Refusing(tpm2.TPMRCPCRChanged, tpmtest.InTurn(2, tpmtest.OneOf(tpm2.TPMCCHMAC)), nil), bringup.Pass, nil},
		"always busy":  {tpmtest.Refusing(tpm2.TPMRCRetry, tpmtest.OneOf(tpm2.TPMCCHMAC), nil), bringup.Fail, []string{"fail derive: stays busy"}},
		"NV full":      {tpmtest.Refusing(tpm2.TPMRCNVSpace, tpmtest.OneOf(tpm2.TPMCCNVDefineSpace), nil), bringup.Fail, []string{"fail nv counter: NV memory is full"}},
		"NV broken":    {tpmtest.Refusing(tpm2.TPMRCFailure, tpmtest.OneOf(tpm2.TPMCCNVRead), nil), bringup.Fail, []string{"fail nv counter"}},
	} {
		t.Run(name, func(t *testing.T) {
			b := tpmtest.NewBoard(t)
			b.Measure(1, 0, 7)
			runCheck(t, b.Behind(tc.filter), bringup.Options{NV: true, Device: boundTo(t, "0,7")}).Want(tc.result, tc.lines...)
			b.WantHandles("")
		})
	}
}

func TestAKeyOutlivesAFirmwareUpdateThatAddsFeatures(t *testing.T) {
	t.Parallel()
	for _, old := range []tpmtest.Filter{tpmtest.WithoutECC(), tpmtest.Lacking(tpm2.TPMRCCommandCode, tpm2.TPMCCHMAC)} {
		b := tpmtest.NewBoard(t)
		file := filepath.Join(b.Dir, "baseline")
		runCheck(t, b.Behind(old), bringup.Options{Baseline: file}).Want(bringup.Warn, "pass baseline: recorded")
		runCheck(t, b.Spec, bringup.Options{Baseline: file}).Want(bringup.Pass, "pass baseline: the key is the same")
	}
}
