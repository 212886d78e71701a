package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/testenv"
)

// aboutHealth matches a hint that has no place after a wrong input.
func aboutHealth() *regexp.Regexp {
	return regexp.MustCompile("health|is well|swtee status` shows|see `swtee status|with `swtee status|swtee reset`")
}

func TestNoKeyMintCodeForAWrongInputPointsAtHealth(t *testing.T) {
	unfit := aboutHealth()
	for code := wire.Error(-1); code >= -1000; code-- {
		_, fallback := classify(code, new(cobra.Command))
		if code != wire.ErrSecureHWCommunicationFailed && unfit.MatchString(code.Hint()+fallback) {
			t.Errorf("%v: %q, %q", code, code.Hint(), fallback)
		}
	}
}

// wrongLines returns, for one command, a line for each wrong value in each argument and flag.
func wrongLines(command *cobra.Command) (lines [][]string) {
	path := strings.Fields(command.CommandPath())[1:]
	var good []string
	for _, word := range strings.Fields(command.Use)[1:] {
		good = append(good, map[bool]string{true: "aes", false: "absent"}[word == "ALIAS" && command.Name() != "delete"])
	}
	if len(good) > 0 && (command.Name() == "generate" || command.Name() == "import") {
		good[0] = "rsa" // it is taken, so whatever else is accepted, nothing is made
	}
	var required []string
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		if flag.Annotations[cobra.BashCompOneRequiredFlag] != nil {
			required = append(required, "--"+flag.Name+"=1")
		}
	})
	lines = append(lines, slices.Concat(path, good, required))
	for i := range good {
		for _, value := range []string{"", "junk", "ec", "rsa", "hmac", "x25519"} {
			args := slices.Clone(good)
			args[i] = value
			lines = append(lines, slices.Concat(path, args, required))
		}
	}
	for _, set := range []*pflag.FlagSet{command.LocalFlags(), command.Parent().PersistentFlags()} {
		set.VisitAll(func(flag *pflag.Flag) {
			values := []string{"junk", "no/such/file", "999999999"}
			switch {
			case flag.Name == "wait-for-finger", flag.Name == "state", flag.Name == "json", flag.Name == "help":
				return
			case flag.Value.Type() == "bool":
				values = []string{"true"}
			case flag.Name == "out":
				values = []string{".", "no/such/file"}
			}
			for _, value := range values {
				lines = append(lines, slices.Concat(path, good, required, []string{"--" + flag.Name + "=" + value}))
			}
		})
	}
	return lines
}

func TestNoWrongInputPointsAtTheDevicesHealth(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	dir := t.TempDir()
	state := filepath.Join(dir, "state")
	serve(t, state, "--lab")
	run := func(typed string, args ...string) (stderr string, failed bool) {
		check(t, os.WriteFile(filepath.Join(dir, "junk"), []byte("junk\x00\xff"), 0o600))
		var complaints strings.Builder
		command := exec.Command(binary, args...)
		command.Dir, command.Env = dir, append(os.Environ(), "SWTEE_STATE="+state)
		command.Stdin, command.Stderr = strings.NewReader(typed), &complaints
		failed = command.Run() != nil
		return complaints.String(), failed
	}
	for _, algorithm := range []string{"aes", "ec", "rsa", "hmac", "x25519"} {
		if stderr, failed := run("", "key", "generate", algorithm, "--algorithm", algorithm); failed {
			t.Fatal(stderr)
		}
	}

	// Commands that start a device, break this one or reach for a TPM get chosen lines.
	var lines [][]string
	for line := range strings.Lines(`serve --config junk
		serve --config absent
		serve --clock junk
		run junk/junk --config junk
		conform --run (
		conform --keymint absent
		bench --junk
		trace --junk
		tpm info --tpm junk:junk
		tpm info --tpm device:./absent
		tpm rebind --pcrs junk
		lab advance junk
		lab snapshot ../junk
		lab restore absent
		lab fault crash absent
		lab fault slow weaver junk
		lab fault fail --nth 0
		gatekeeper verify --handle junk
		gatekeeper change --handle junk
		weaver status --slot 5
		key generate a --algorithm rsa --size 7
		key generate a --auth fingerprint
		key generate a --attest-id brand=junk
		key import a --algorithm aes
		key sign rsa --pss --digest none
		call weaver junk`) {
		lines = append(lines, strings.Fields(line))
	}
	walked := []string{"app", "attestation", "call", "finger", "gatekeeper", "key", "lock", "policy", "rkp", "rpmb", "weaver"}
	for _, top := range new(cli).root().Commands() {
		walk(top, func(command *cobra.Command) {
			if slices.Contains(walked, top.Name()) && !command.HasSubCommands() && command.Name() != "serve" {
				lines = append(lines, wrongLines(command)...)
			}
		})
	}

	unfit, errors := aboutHealth(), map[string]bool{}
	for _, args := range lines {
		stderr, failed := run("junk\njunk\n", args...)
		if !failed {
			continue
		}
		cause, hint, found := strings.Cut(stderr, "\nhint: ")
		errors[cause] = true
		bareCode := regexp.MustCompile(`(FAILED|GENERAL_FAILURE|\(-\d+\))$`).MatchString(cause) && !strings.Contains(cause, "VERIFICATION_FAILED")
		if !found || bareCode || unfit.MatchString(hint) {
			t.Errorf("swtee %q:\n%s", args, stderr)
		}
	}
	if len(errors) < 100 {
		t.Errorf("%d lines met only %d different errors", len(lines), len(errors))
	}
	t.Logf("%d lines met %d different errors", len(lines), len(errors))
}
