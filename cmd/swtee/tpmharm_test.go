package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/tpmtest"
)

// exemptSRK has tpm2_createprimary make a key that never counts toward the TPM's lockout.
const exemptSRK = "-a fixedtpm|fixedparent|sensitivedataorigin|userwithauth|restricted|decrypt|noda"

func emptyBoard(t *testing.T) boardDevice {
	t.Parallel()
	return boardDevice{tpmtest.NewBoard(t), t, t.TempDir()}
}

func (b boardDevice) persistSRK(handle, flags string) {
	b.Tools("createprimary -C o -G ecc -c srk "+flags, "evictcontrol -c srk "+handle, "flushcontext -t")
}

func (b boardDevice) wantFailures(want int) {
	b.t.Helper()
	if got := b.Tools("getcap properties-variable"); !strings.Contains(got, fmt.Sprintf("TPM2_PT_LOCKOUT_COUNTER: 0x%X\n", want)) {
		b.t.Errorf("want %d failures in\n%s", want, got)
	}
}

func TestAnSRKWithAPasswordCostsACheckNoTryAndStartsOnlyOne(t *testing.T) {
	b := emptyBoard(t)
	b.persistSRK("0x81000001", "-p secret")
	b.Tools("changeauth -c o forgotten", "changeauth -c l lockout")
	for range 3 {
		b.run(0, "tpm check --tpm TPM", "not tried", "lacks noda")
	}
	b.wantFailures(0)
	b.run(1, "serve --tpm TPM", "SRK has a password")
	for range 3 {
		b.run(1, "serve --tpm TPM", "is not tried")
	}
	b.wantFailures(1)
	if out, _ := typeInto(b.dir, "", "tpm", "check", "--tpm", b.Spec); strings.Contains(out, "tpm2_dictionarylockout") || !strings.Contains(out, "needs the lockout password") {
		t.Errorf("the remedy would lock the hierarchy:\n%s", out)
	}
}

func TestAnSRKThatCountsPowerCutsIsWarnedOfAndChosenLast(t *testing.T) {
	b := emptyBoard(t)
	b.persistSRK("0x81000001", "")
	b.Tools("changeauth -c o forgotten")
	s := serve(t, b.dir, "--tpm", b.Spec)
	check(t, s.end(syscall.SIGTERM))
	if !strings.Contains(s.log.String(), "lacks noda") {
		t.Errorf("the log has no warning:\n%s", &s.log)
	}
	b.run(0, "tpm check", "warn  device's srk")

	b.Tools("changeauth -c o -p forgotten")
	b.persistSRK("0x81000002", exemptSRK)
	b.Tools("changeauth -c o forgotten")
	b.dir = t.TempDir()
	for range 5 {
		check(t, serve(t, b.dir, "--tpm", b.Spec).end(syscall.SIGTERM))
		b.CutPower()
	}
	b.run(0, "tpm check", "pass  device's srk", "pass  recover")
}

func TestASuspendedTPMKeepsItsRegisters(t *testing.T) {
	b := emptyBoard(t)
	b.Measure(1, 7)
	b.Tools("shutdown")
	b.Kill()
	tpmtest.Background(t, b.Dir, "s", testenv.Need(t, "swtpm"), "socket", "--tpm2", "--tpmstate", "dir=.", "--server", "type=unixio,path=s", "--flags", "not-need-init")
	b.run(0, "tpm info --json --tpm TPM", tpmtest.Measured(1))
}

func TestTheCheckJudgesByWhatWorks(t *testing.T) {
	b := emptyBoard(t)
	const fromResourceManager = 0xB0143
	cr50 := b.Behind(tpmtest.Lacking(fromResourceManager, tpm2.TPMCCTestParms, tpm2.TPMCCNVIncrement, tpm2.TPMCCReadClock))
	b.run(0, "tpm check --tpm "+cr50, "pass  algorithms", "do without --anchor")
	b.run(1, "tpm check --tpm "+b.Behind(tpmtest.Refusing(tpm2.TPMRCDisabled, tpmtest.OneOf(tpm2.TPMCCUnseal), nil)), "fail  recover")
	b.run(0, "tpm check --tpm "+b.Behind(tpmtest.Refusing(tpm2.TPMRCDisabled, tpmtest.OneOf(tpm2.TPMCCPolicyPCR), nil)), "warn  seal to a pcr")
	modest := tpmtest.Refusing(0, tpmtest.OneOf(), tpmtest.Setting(tpm2.TPMPTInputBuffer, 1))
	b.run(0, "tpm check --tpm "+b.Behind(modest), "says so, but works")
	b.WantHandles("")
}

func TestABootWaitsForAChipThatIsBusy(t *testing.T) {
	testenv.Slow(t)
	b := emptyBoard(t)
	const busy = 8 * time.Second
	var since time.Time
	stalling := b.Behind(func(command tpmtest.Message, send func(tpmtest.Message) tpmtest.Message) tpmtest.Message {
		if since.IsZero() {
			time.Sleep(busy)
			since = time.Now()
		}
		return tpmtest.Refusing(tpm2.TPMRCRetry, func(tpmtest.Message) bool { return time.Since(since) < busy }, nil)(command, send)
	})
	serve(t, b.dir, "--tpm", stalling)
}

// endorse puts a certificate for a key into the TPM, and returns a file of its root.
func (b boardDevice) endorse(publicPEM string) (rootFile string) {
	t := b.t
	block, _ := pem.Decode(must(os.ReadFile(filepath.Join(b.Dir, publicPEM)))(t))
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	root := &x509.Certificate{Subject: pkix.Name{CommonName: "Example TPM CA"}, IsCA: true, BasicConstraintsValid: true, NotAfter: time.Now().Add(time.Hour)}
	model := pkix.Extension{Id: []int{2, 5, 29, 17}, Critical: true, Value: []byte{0x30, 4, 0xA4, 2, 0x30, 0}}
	leaf := &x509.Certificate{SerialNumber: big.NewInt(0x5e71a1), NotAfter: root.NotAfter, ExtraExtensions: []pkix.Extension{model}}
	der := must(x509.CreateCertificate(rand.Reader, leaf, root, must(x509.ParsePKIXPublicKey(block.Bytes))(t), key))(t)
	padded := string(der) + strings.Repeat("\xff", 1200-len(der))
	_, _ = b.Try("nvundefine 0x1c0000a -C o")
	b.Tools("nvdefine 0x1c0000a -C o -s 1200 -a ownerwrite|authread|no_da", "nvwrite 0x1c0000a -C o -i "+b.File("ek.der", padded))
	return b.File(publicPEM+".root", string(must(x509.CreateCertificate(rand.Reader, root, root, key.Public(), key))(t)))
}

func TestTheEndorsementCertificateIsHeldAgainstTheChipAndTheRoots(t *testing.T) {
	b := emptyBoard(t)
	b.Tools("createek -G ecc -c ek -u ek.pem -f pem", "flushcontext -t", "createprimary -C o -G ecc -c other -o other.pem -f pem", "flushcontext -t")
	otherRoot := b.endorse("other.pem")
	b.run(0, "tpm check --tpm TPM", "warn  endorsement", "for another key")
	b.run(1, "tpm check --tpm TPM --ek-roots "+otherRoot, "for another key")
	root := b.endorse("ek.pem")
	b.run(0, "tpm info --tpm TPM", "CN=Example TPM CA")
	b.run(0, "tpm check --tpm TPM --ek-roots "+root, "under a root that was given")
	b.run(1, "tpm check --tpm TPM --ek-roots "+otherRoot, "unknown authority")

	report := must(typeInto(b.dir, "", "tpm", "check", "--json", "--tpm", b.Spec))(t)
	for text, wanted := range map[string]bool{`"swtee_version"`: true, `"kernel"`: true, `"driver"`: true, `"23": "00`: true, "5e71a1": false, "key_sha256": false} {
		if strings.Contains(report, text) != wanted {
			t.Errorf("%s is in the report: %v", text, !wanted)
		}
	}
	b.run(0, "tpm check --json --identify --tpm TPM", "5e71a1")
}
