package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/tpmtest"
)

// documentedWrites returns the table of NV writes in docs/tpm.md.
func documentedWrites(t *testing.T) map[string]int32 {
	page := string(must(os.ReadFile(filepath.Join(testenv.Root(t), "docs/tpm.md")))(t))
	_, table, _ := strings.Cut(page, "| Operation | NV writes |\n")
	table, _, _ = strings.Cut(table, "\n\n")
	rows := map[string]int32{}
	for _, row := range regexp.MustCompile(`(?m)^\| (.*) \| (\d+) \|$`).FindAllStringSubmatch(table, -1) {
		rows[row[1]] = int32(must(strconv.Atoi(row[2]))(t))
	}
	return rows
}

// typeInto runs swtee on the device in dir with that input, and returns what it printed.
func typeInto(dir, typed string, args ...string) (string, error) {
	command := exec.Command(binary, append(args, "--state", dir)...)
	command.Stdin = strings.NewReader(typed)
	out, err := command.CombinedOutput()
	return string(out), err
}

func TestTheAnchorsCostInNVWrites(t *testing.T) {
	t.Parallel()
	b, dir, ctx := tpmtest.NewBoard(t), t.TempDir(), t.Context()
	var writes atomic.Int32
	spec := b.Behind(func(command tpmtest.Message, send func(tpmtest.Message) tpmtest.Message) tpmtest.Message {
		if tpmtest.WritesNV(command) {
			writes.Add(1)
		}
		return send(command)
	})
	documented, unchecked := documentedWrites(t), documentedWrites(t)
	cost := func(row string) {
		t.Helper()
		want, listed := documented[row]
		if got := writes.Swap(0); got != want || !listed {
			t.Errorf("%s: %d NV writes, and the page says %d (listed: %v)", row, got, want, listed)
		}
		delete(unchecked, row)
	}
	s := serve(t, dir, "--tpm", spec, "--anchor", "tpm", "--lab")
	cost("Making a device, with the definition")
	c, pin, key := connect(t, dir), []byte("1234"), []byte("sixteen byte key")
	check(t, c.control.Reboot(ctx))
	cost("A boot, or a restart of storage")
	check(t, c.control.Crash(ctx, "storage"))
	for must(c.control.Status(ctx))(t).Storage.Fault != "" {
		time.Sleep(10 * time.Millisecond)
	}
	cost("A boot, or a restart of storage")

	user := must(c.gatekeeper.Enroll(ctx, 0, pin))(t)
	cost("Enrolling in Gatekeeper, or writing a Weaver slot")
	check(t, c.weaver.Write(ctx, 63, key, key))
	cost("Enrolling in Gatekeeper, or writing a Weaver slot")
	must(c.gatekeeper.Verify(ctx, 0, 0, user.Handle, pin))(t)
	cost("A guess at either, right or wrong")
	must(c.weaver.Read(ctx, 63, key))(t)
	cost("A guess at either, right or wrong")
	_, _ = c.weaver.Read(ctx, 63, make([]byte, len(key)))
	cost("A guess at either, right or wrong")
	user = must(c.gatekeeper.Reenroll(ctx, 0, user.Handle, pin, pin))(t)
	cost("Changing a Gatekeeper password")
	for range 5 {
		_, _ = c.gatekeeper.Verify(ctx, 0, 0, user.Handle, key)
		cost("A guess at either, right or wrong")
	}
	_, _ = c.gatekeeper.Verify(ctx, 0, 0, user.Handle, key)
	cost("A guess during a wait")

	must(typeInto(dir, "1234", "lock", "set", "--user", "10"))(t)
	cost("A first `swtee lock set`")
	must(typeInto(dir, "1234", "finger", "enroll", "thumb", "--user", "10"))(t)
	writes.Store(0)
	_, _ = typeInto(dir, "", "finger", "touch", "toe", "--user", "10")
	cost("A touch of a finger, right or wrong")
	_, _ = typeInto(dir, "0000", "lock", "unlock", "--user", "10")
	cost("`swtee lock unlock`, wrong")
	must(typeInto(dir, "1234", "lock", "unlock", "--user", "10"))(t)
	cost("`swtee lock unlock`, right")
	must(typeInto(dir, "", "finger", "touch", "thumb", "--user", "10"))(t)
	cost("A touch of a finger, right or wrong")
	check(t, s.end(syscall.SIGTERM))

	wantExit(t, 1, []string{"serve", "--state", dir, "--policy", "android-legacy"}, "policy")
	cost("A boot that fails")
	data := filepath.Join(dir, "storage/data")
	sound := must(os.ReadFile(data))(t)
	check(t, os.WriteFile(data, []byte("damaged beyond its header"), 0o600))
	wantNoBoot(t, dir, "damaged")
	cost("A boot that fails")
	check(t, os.WriteFile(data, sound, 0o600))

	keyFile := newRecoveryKey(t, dir)
	cost("`swtee tpm recovery-key`")
	rebind(t, dir, "--pcrs", "7")
	cost("`swtee tpm rebind`")
	rebind(t, dir, "--anchor", "none")
	cost("Dropping the anchor")
	rebind(t, dir, "--anchor", "tpm")
	cost("Adding one")
	b.Tools("clear -c p")
	rebind(t, dir, "--recovery-key-file", keyFile)
	cost("A recovery that makes a new anchor")
	if len(unchecked) > 0 {
		t.Errorf("these rows were not counted: %v", unchecked)
	}
}
