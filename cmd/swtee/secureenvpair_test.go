package main

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/swtee/swtee/host/device"
)

// launchOnce starts secure_env with that $SWTEE_STATE, and boots the guest, whose key to
// /data must work.
func (c *cuttlefish) launchOnce(state string) {
	c.t.Helper()
	c.env = []string{"SWTEE_STATE=" + state}
	c.start()
	check(c.t, c.bootGuest())
	c.stop()
}

func (c *cuttlefish) refusesState(state, cause string) {
	c.t.Helper()
	c.env = []string{"SWTEE_STATE=" + state}
	c.refuses(cause)
}

func TestASecondGuestIsRefusedWhileTheFirstExists(t *testing.T) {
	t.Parallel()
	for _, outside := range []bool{true, false} {
		first, second := newCuttlefish(t), newCuttlefish(t)
		named, state := "", filepath.Join(first.instance, "swtee", "NVChip")
		if outside {
			state = filepath.Join(t.TempDir(), "a \"state\"\n")
			named = state
		}
		first.launchOnce(named)
		second.refusesState(state, "another guest would delete them")
		output, _ := exec.Command(binary, "secure-env", "--fifos", t.TempDir(), "--state", state).CombinedOutput()
		if !strings.Contains(string(output), "another guest would delete them") {
			t.Errorf("with --fifos: %s", output)
		}
		second.launchOnce("") // as the hint says
		first.launchOnce(state)
		first.launchOnce("")
	}
}

func TestAStateIsFreeOnceItsInstanceIsGone(t *testing.T) {
	t.Parallel()
	first, second, state := newCuttlefish(t), newCuttlefish(t), t.TempDir()
	first.launchOnce(state)
	away := first.instance + ".away"
	check(t, os.Rename(first.instance, away))
	second.launchOnce(state)
	check(t, errors.Join(os.Rename(away, first.instance), os.RemoveAll(second.instance)))
	first.refusesState(state, "are gone")
}

func TestAnInstanceFindsItsStateAndTakesNoOther(t *testing.T) {
	t.Parallel()
	c, state, other := newCuttlefish(t), filepath.Join(t.TempDir(), "state"), t.TempDir()
	c.launchOnce(state)
	c.launchOnce("")
	c.refusesState(other, "the guest's keys are in")
	moved := state + ".moved"
	check(t, os.Rename(state, moved))
	c.refusesState("", "are gone")
	c.launchOnce(moved)
	c.launchOnce("")
	check(t, os.Rename(c.instance, c.instance+".moved"))
	c.instance += ".moved"
	c.launchOnce("")
	newCuttlefish(t).refusesState(moved, c.instance)

	check(t, os.WriteFile(filepath.Join(c.instance, "NVChip"), make([]byte, 16384), 0o600))
	c.refusesState(moved, "another secure_env's")
	check(t, os.Remove(filepath.Join(c.instance, "NVChip"))) // as the hint says, and as a release left it
	c.launchOnce(moved)

	inside := newCuttlefish(t)
	inside.launchOnce("")
	inside.refusesState(other, "the guest's keys are in")
}

func TestFlagsThatBypassTheTEEAreAWarning(t *testing.T) {
	t.Parallel()
	for flag, want := range map[string]string{
		"-oemlock_impl=software":        "",
		"-keymint_impl=software":        "bypasses this KeyMint",
		"-gatekeeper_impl=software":     "bypasses this Gatekeeper",
		"--enable_jcard_simulator=true": "--enable_jcard_simulator",
	} {
		c := newCuttlefish(t)
		c.flags = []string{flag}
		c.start()
		var status device.Status
		state := filepath.Join(c.instance, "swtee", "NVChip")
		check(t, json.Unmarshal(swteeAt(t, state, "status", "--json"), &status))
		if (len(status.Warnings) > 0) != (want != "") || !strings.Contains(string(swteeAt(t, state, "status")), want) {
			t.Errorf("%s: the warnings are %q", flag, status.Warnings)
		}
		eventually(t, "the log has the warning", func() bool { return strings.Contains(c.server.log.String(), want) })
		c.stop()
	}
}

// The second release made this instance, and its guest locked the bootloader.
func TestAReleasedInstanceKeepsItsStateAndItsOemLock(t *testing.T) {
	t.Parallel()
	const locked = 3
	c := newCuttlefish(t)
	check(t, exec.Command("tar", "-xzf", "testdata/instance-v2.tar.gz", "-C", c.instance).Run())
	c.refusesState(t.TempDir(), "the guest's keys are in")
	c.env = nil
	c.start()
	if !must(c.OemLockField(locked))(t) {
		t.Error("the bootloader is unlocked")
	}
}
