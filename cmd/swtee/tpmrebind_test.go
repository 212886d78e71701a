package main

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"io"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/swtee/swtee/cmd/swtee/internal/bringup"
	"github.com/swtee/swtee/cmd/swtee/internal/bringup/bringuptest"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/tpmtest"
)

func rebind(t *testing.T, dir string, flags ...string) {
	t.Helper()
	wantExit(t, 0, append([]string{"tpm", "rebind", "--state", dir}, flags...))
}

func wantNoRebind(t *testing.T, dir, text string, flags ...string) {
	t.Helper()
	before := must(os.ReadFile(filepath.Join(dir, "device.json")))(t)
	wantExit(t, 1, append([]string{"tpm", "rebind", "--state", dir}, flags...), text)
	if after := must(os.ReadFile(filepath.Join(dir, "device.json")))(t); string(after) != string(before) {
		t.Error("a refused rebind changed device.json")
	}
}

func newRecoveryKey(t *testing.T, dir string, flags ...string) (file string) {
	t.Helper()
	file = filepath.Join(t.TempDir(), "key")
	wantExit(t, 0, append([]string{"tpm", "recovery-key", "--state", dir, "--out", file}, flags...))
	return file
}

// editIdentity changes device.json and mends its checksum.
func editIdentity(t *testing.T, dir string, change func(*statedir.Identity)) {
	t.Helper()
	check(t, statedir.NewRecord(disk.Dir(dir), *must(statedir.LoadIdentity(disk.Dir(dir)))(t)).Update(change))
}

// saveIdentity returns a function that puts back device.json alone.
func saveIdentity(t *testing.T, dir string) (putBack func()) {
	path := filepath.Join(dir, "device.json")
	saved := must(os.ReadFile(path))(t)
	return func() { check(t, os.WriteFile(path, saved, 0o600)) }
}

// restartWith boots a board on a version of its firmware.
func restartWith(b *tpmtest.Board, version byte) {
	b.CutPower()
	b.Measure(version, 7)
}

func TestTheGuidesBringUpUpdateAndBoardSwapWork(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"swtpm", "tpm2_pcrevent"} {
		testenv.Need(t, program)
	}
	dir := tpmtest.ShortDir(t)
	t.Cleanup(func() { // the page's boards, if it failed before it switched them off
		for _, file := range must(filepath.Glob(filepath.Join(dir, "*/pid")))(t) {
			text, _ := os.ReadFile(file)
			if pid, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
				_ = syscall.Kill(pid, syscall.SIGTERM)
			}
		}
	})
	runConsole(t, "docs/guides/bring-up-a-tpm.md", dir)
}

func TestTheTPMPagesExampleWorks(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "swtpm")
	runConsole(t, "docs/tpm.md", tpmtest.ShortDir(t))
}

// Each archive is an anchored device that is bound to PCR 7, beside its swtpm's state.
// The first was made by b95c534. The second is that one, given a recovery key and
// recovered onto that TPM. The third was made by 9d865b5, and has a recovery key too.
// The last two expect the second firmware. None is ever made again.
func TestStoredDevicesLiveThroughAnUpdateAndABoardSwap(t *testing.T) {
	t.Parallel()
	for _, archive := range []string{"state-v1-anchored.tar.gz", "state-v2-anchored.tar.gz", "state-v2-expecting.tar.gz"} {
		t.Run(archive, func(t *testing.T) {
			t.Parallel()
			b, spare := tpmtest.NewBoard(t), tpmtest.NewBoard(t)
			b.Kill()
			check(t, exec.Command("tar", "-xzf", filepath.Join("testdata", archive), "-C", b.Dir).Run())
			b.PowerOn("--tpm2")
			b.Measure(1, 7)
			dir := filepath.Join(b.Dir, "state")
			wantWhole := func(flags ...string) {
				t.Helper()
				s := serve(t, dir, flags...)
				if out, _ := typeInto(dir, "", "gatekeeper", "status", "--user", "10"); !strings.HasPrefix(out, "2 failures") {
					t.Errorf("the count is now: %s", out)
				}
				must(typeInto(dir, "1234", "lock", "unlock"))(t)
				if out, err := typeInto(dir, "", "key", "decrypt", "vault", "--in", filepath.Join(b.Dir, "sealed")); !strings.Contains(out, "treasure") {
					t.Errorf("the key gives %q, %v", out, err)
				}
				check(t, s.end(syscall.SIGTERM))
			}
			wantWhole("--tpm", b.Spec)

			key := filepath.Join(b.Dir, "recovery.txt")
			if _, err := os.Stat(key); err != nil {
				key = newRecoveryKey(t, dir)
				rebind(t, dir, "--expect", "7="+tpmtest.Measured(2))
			}
			wantWhole()
			restartWith(b, 2)
			wantWhole()
			restartWith(b, 1)
			wantNoBoot(t, dir, "PCR 7 has changed", "--recovery-key-file")

			restartWith(b, 2)
			wantExit(t, 0, []string{"tpm", "recovery-key", "--state", dir, "--test", key})
			rebind(t, dir, "--expect", "any", "--keep-old", "--anchor", "none")
			for _, version := range []byte{4, 2, 4} {
				restartWith(b, version)
				wantWhole()
			}
			rebind(t, dir, "--commit", "--anchor", "tpm")
			backup := saveState(t, dir)
			wantWhole()
			backup()
			rebind(t, dir, "--recovery-key-file", key, "--anchor", "tpm")
			wantWhole()

			spare.Measure(3, 7)
			rebind(t, dir, "--recovery-key-file", key, "--tpm", spare.Spec)
			old := saveState(t, dir)
			wantWhole()
			old()
			wantNoBoot(t, dir, "rolled back")
		})
	}
}

func TestARebindEndsTheEarlierBinding(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	b.Measure(1, 7)
	bootOnce(t, dir, "--tpm", b.Spec)
	salt, unbound, unboundCopy := identityIn(t, dir).Binding.Salt, saveIdentity(t, dir), saveState(t, dir)
	rebind(t, dir, "--pcrs", "7")
	bound := saveState(t, dir)
	if strings.Contains(snapshotOf(t, dir)["device.json"], salt) {
		t.Error("device.json still has what derives the secret")
	}
	unbound()
	wantNoBoot(t, dir, "device.json was rolled back")

	// An old copy gets no further by being rebound, however often.
	unboundCopy()
	rebind(t, dir)
	rebind(t, dir)
	forked := saveIdentity(t, dir)
	bound()
	forked()
	wantNoBoot(t, dir, "device.json was rolled back")

	for name, edit := range map[string]func(*statedir.Identity){
		"lab":     func(id *statedir.Identity) { id.Lab = true },
		"lineage": func(id *statedir.Identity) { id.Binding.Lineage = append(id.Binding.Lineage, 1) },
		"version": func(id *statedir.Identity) { id.Binding.Version, id.Lab = 1, true },
		"pcrs":    func(id *statedir.Identity) { id.Binding.PCRs = nil },
	} {
		t.Log("editing", name)
		bound()
		editIdentity(t, dir, edit)
		wantNoBoot(t, dir)
	}

	bound()
	restartWith(b, 2)
	wantNoBoot(t, dir, "PCR 7 has changed", "no recovery key")
	wantNoRebind(t, dir, "PCR 7 has changed", "--pcrs", "none")
	restartWith(b, 1)
	rebind(t, dir, "--pcrs", "none")
	restartWith(b, 2)
	bootOnce(t, dir)
	b.WantHandles("")
}

func TestANewRecoveryKeyEndsTheEarlierOneOnlyOnceItIsDelivered(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	bootOnce(t, dir, "--tpm", b.Spec)
	first := newRecoveryKey(t, dir)
	wantExit(t, 1, []string{"tpm", "recovery-key", "--state", dir, "--out", "/dev/full"}, "no space")
	rebind(t, dir, "--recovery-key-file", first)

	withFirst := saveIdentity(t, dir)
	second := newRecoveryKey(t, dir)
	withSecond := saveIdentity(t, dir)
	b.Tools("clear -c p")
	wantNoBoot(t, dir, "cleared", "--recovery-key-file")
	wantNoRebind(t, dir, "not this device's recovery key", "--recovery-key-file", first)
	withFirst()
	wantNoRebind(t, dir, "device.json was rolled back", "--recovery-key-file", first)
	withSecond()
	rebind(t, dir, "--recovery-key-file", second)
	bootOnce(t, dir)
}

func TestARecoveryOpensNoWayToRollBackWithoutTheKey(t *testing.T) {
	t.Parallel()
	b, spare, dir := tpmtest.NewBoard(t), tpmtest.NewBoard(t), t.TempDir()
	bootOnce(t, dir, "--tpm", b.Spec, "--anchor", "tpm")
	beforeKey := saveState(t, dir)
	key := newRecoveryKey(t, dir)
	stale, withKey := saveState(t, dir), saveIdentity(t, dir)
	bootOnce(t, dir)
	newest, oldAnchor := saveState(t, dir), identityIn(t, dir).Anchor

	wantNoRebind(t, dir, "not the one this device was made with", "--tpm", spare.Spec)
	stale()
	wantNoRebind(t, dir, "rolled back", "--recovery-key-file", key)
	wantExit(t, 1, []string{"tpm", "recovery-key", "--state", dir, "--out", "-"}, "rolled back")
	beforeKey()
	withKey()
	wantNoRebind(t, dir, "older than the recovery key", "--recovery-key-file", key, "--tpm", spare.Spec)
	spare.WantHandles("")

	newest()
	rebind(t, dir, "--recovery-key-file", key, "--tpm", spare.Spec)
	recovered, moved := saveState(t, dir), saveIdentity(t, dir)
	newest() // the very state that was moved, now that the new counter has gone on
	moved()
	wantNoBoot(t, dir, "rolled back")
	stale()
	moved()
	wantNoBoot(t, dir, "not the state whose anchor was changed")
	editIdentity(t, dir, func(id *statedir.Identity) { id.Anchor = &oldAnchor })
	wantNoBoot(t, dir, "not the state whose anchor was changed")
	recovered()
	bootOnce(t, dir)
}

func TestRebindingSendsNoSecretToTheTPMInTheClear(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	var capture lockedBuffer
	spec := b.Behind(func(command tpmtest.Message, send func(tpmtest.Message) tpmtest.Message) tpmtest.Message {
		response := send(command)
		_, _ = capture.Write(append(command, response...))
		return response
	})
	bootOnce(t, dir, "--tpm", spec, "--anchor", "tpm")
	id := identityIn(t, dir)
	secret := reproduce(t, b, id.Binding, "-a fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|sign", "")
	key := newRecoveryKey(t, dir)
	rebind(t, dir, "--pcrs", "7", "--expect", "7="+tpmtest.Measured(2))
	bootOnce(t, dir)

	// tpm2-tools shows that this is the index's password, and that the token alone gives none.
	password := hmacOf(secret, "swtee counter v2 "+id.Anchor.Token)
	index := strconv.FormatUint(uint64(id.Anchor.Index), 10)
	b.Tools("nvread " + index + " -s 8 -o value -P hex:" + hex.EncodeToString(password))
	fromToken := sha256.Sum256([]byte("swtee counter v1 password " + id.Anchor.Token))
	if _, err := b.Try("nvincrement " + index + " -P hex:" + hex.EncodeToString(fromToken[:])); err == nil {
		t.Error("device.json gives the index's password away")
	}
	typed := strings.TrimSpace(string(must(os.ReadFile(key))(t)))
	everywhere := capture.String() + strings.Join(slices.Collect(maps.Values(snapshotOf(t, dir))), "")
	for _, private := range []string{string(secret[:8]), hex.EncodeToString(secret[:8]), string(password[:8]), typed} {
		if strings.Contains(everywhere, private) {
			t.Errorf("the traffic or a file holds %q", private)
		}
	}
}

func TestAnUnknownOwnerPasswordIsGotRoundByThePersistentSRK(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"ecc", "rsa"} {
		b, dir := tpmtest.NewBoard(t), t.TempDir()
		b.Tools("createprimary -C o -c srk "+exemptSRK+" -G "+kind, "evictcontrol -c srk 0x81000001", "flushcontext -t", "changeauth -c o forgotten")
		before := b.Handles()
		b.Measure(1, 7)
		runCheck(t, b.Spec).Want(bringup.Warn, "pass derive: persistent SRK 0x81000001", "pass use a key")
		bootOnce(t, dir, "--tpm", b.Spec, "--pcrs", "7")
		rebind(t, dir, "--expect", "7="+tpmtest.Measured(2))
		restartWith(b, 2)
		bootOnce(t, dir)
		b.WantHandles(before)
		b.Tools("evictcontrol -c 0x81000001 -P forgotten")
		wantNoBoot(t, dir, "not the one this device was made with")
	}
}

func TestAnOwnerPasswordIsTakenAsTPM2ToolsSetIt(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct{ setWith, file string }{
		{"file:password", "ends in a newline\n"},
		{"file:password", "\x01\xff\n\x02binary"},
		{"hex:00ff000a00", "hex:00FF000A00\n"},
	} {
		b, dir := tpmtest.NewBoard(t), t.TempDir()
		file := b.File("password", tc.file)
		b.Tools("changeauth -c o " + tc.setWith)
		bootOnce(t, dir, "--tpm", "swtpm:path="+filepath.Join(b.Dir, "s"), "--anchor", "tpm", "--bare", "--owner-password-file", file)
		wantExit(t, 0, []string{"reset", "--yes", "--state", dir, "--owner-password-file", file})
		b.WantHandles("")
	}
}

func TestTheCheckFailsOnADeviceThatCannotBoot(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	wantLine := func(status bringup.Status, line string) {
		t.Helper()
		before := snapshotOf(t, dir)
		out, _ := exec.Command(binary, "tpm", "check", "--json", "--state", dir).Output()
		var report bringup.Report
		check(t, json.Unmarshal(out, &report))
		bringuptest.Inspect(t, report.Result, report.Checks).Want(status, line)
		for name, content := range snapshotOf(t, dir) {
			if content != before[name] && name != "rpmb.img" { // the chip replays its journal whenever it is opened
				t.Errorf("the check changed %s", name)
			}
		}
	}
	b.Measure(1, 7)
	bootOnce(t, dir, "--tpm", b.Spec, "--pcrs", "7", "--anchor", "tpm")
	stale := saveState(t, dir)
	s := serve(t, dir)
	wantLine(bringup.Pass, "pass device: can boot")
	b.Measure(2, 7)
	wantLine(bringup.Fail, "fail device: PCR 7 has changed")
	check(t, s.end(syscall.SIGTERM))
	restartWith(b, 1)
	wantLine(bringup.Pass, "pass device: can boot")
	stale()
	wantLine(bringup.Fail, "fail device: rolled back")
	b.Tools("nvundefine " + strconv.FormatUint(uint64(identityIn(t, dir).Anchor.Index), 10))
	wantLine(bringup.Fail, "fail device: is gone from the TPM")
	b.Tools("clear -c p")
	wantLine(bringup.Fail, "fail device: cleared")
}

func TestADeviceIsAnchoredThroughTheSimulatorsFraming(t *testing.T) {
	t.Parallel()
	b, dir := tpmtest.NewBoard(t), t.TempDir()
	// swtpm takes that framing too, so this only carries bytes from a port to its socket.
	port := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer port.Close()
	go func() {
		for {
			client, err := port.Accept()
			if err != nil {
				return
			}
			if chip, err := net.Dial("unix", filepath.Join(b.Dir, "s")); err == nil {
				go func() { _, _ = io.Copy(client, chip) }()
				_, _ = io.Copy(chip, client)
				chip.Close()
			}
			client.Close()
		}
	}()
	bootOnce(t, dir, "--tpm", "mssim:host=127.0.0.1,port="+strconv.Itoa(port.Addr().(*net.TCPAddr).Port), "--anchor", "tpm")
	bootOnce(t, dir)
}
