package main

// These tests hold what a user of the last release may rely on. Each line of a
// record in testdata/released is one fact that must stay true; new facts pass.
// At a release, add its new commands to the transcripts, and run, as root:
//
//	GOFLAGS=-buildvcs=true go test ./cmd/swtee -run TestReleased -record

import (
	"bytes"
	"context"
	"debug/buildinfo"
	"encoding/hex"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/swtee/swtee/cmd/swtee/internal/attestation"
	"github.com/swtee/swtee/cmd/swtee/internal/secureenv"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/rpmb"
)

var recordRelease = flag.Bool("record", false, "rewrite testdata/released from this build")

func readReleased(t *testing.T, name string) []string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("testdata", "released", name))
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSpace(string(text)), "\n")
}

func writeReleased(t *testing.T, name string, lines []string) {
	t.Helper()
	if err := os.WriteFile(filepath.Join("testdata", "released", name), []byte(strings.Join(lines, "\n")+"\n"), 0o644); err != nil {
		t.Fatal(err)
	}
}

// holdReleased fails for each line of a record that is not among the facts.
func holdReleased(t *testing.T, name string, facts []string) {
	t.Helper()
	if *recordRelease {
		writeReleased(t, name, facts)
	}
	for i, line := range readReleased(t, name) {
		if !slices.Contains(facts, line) {
			t.Errorf("testdata/released/%s:%d no longer holds: %s", name, i+1, line)
		}
	}
}

func TestReleasedCommandsAndFlags(t *testing.T) {
	root := (&cli{}).root()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	holdReleased(t, "commands.txt", commandFacts(root))
}

// commandFacts describes a command and those below it. An inherited flag counts
// as the command's own, since a user cannot tell them apart.
func commandFacts(command *cobra.Command) []string {
	path := command.CommandPath()
	var facts, required, oneOf []string
	command.InheritedFlags() // this merges them into Flags
	command.Flags().VisitAll(func(f *pflag.Flag) {
		facts = append(facts, fmt.Sprintf("%s --%s is %s, default %q", path, f.Name, f.Value.Type(), f.DefValue))
		if f.Shorthand != "" {
			facts = append(facts, fmt.Sprintf("%s -%s is --%s", path, f.Shorthand, f.Name))
		}
		if f.Annotations[cobra.BashCompOneRequiredFlag] != nil {
			required = append(required, "--"+f.Name)
		}
		if f.Annotations["cobra_annotation_one_required"] != nil {
			oneOf = append(oneOf, "--"+f.Name)
		}
	})
	for _, choice := range oneOf {
		facts = append(facts, path+" requires only "+strings.Join(append(required, choice), " "))
	}
	switch {
	case oneOf != nil:
	case required == nil:
		facts = append(facts, path+" requires no flag")
	default:
		facts = append(facts, path+" requires only "+strings.Join(required, " "))
	}
	for count := range 4 {
		if !command.HasSubCommands() && command.ValidateArgs(make([]string, count)) == nil {
			facts = append(facts, fmt.Sprintf("%s takes arguments: %d", path, count))
		}
	}
	for _, member := range command.Commands() {
		facts = append(facts, commandFacts(member)...)
	}
	return facts
}

// Each line of the record is a whole settings file.
func TestReleasedSettings(t *testing.T) {
	path := filepath.Join(t.TempDir(), "settings.toml")
	for i, line := range readReleased(t, "settings.txt") {
		if err := os.WriteFile(path, []byte(line), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := settings.Load(path); err != nil {
			t.Errorf("testdata/released/settings.txt:%d no longer holds: %s\n%v", i+1, line, err)
		}
	}
}

// No transcript has these fields: they need a fault, an app of one's own, a virtual
// machine or a real phone's chain.
func TestReleasedFieldsOfFaults(t *testing.T) {
	reports, err := json.Marshal(map[string]any{
		"status": device.Status{
			Storage:      device.StorageStatus{Fault: "x"},
			Apps:         []device.AppStatus{{Fault: "x", Own: true, LastEnd: "x", Sandbox: []device.Protection{{Cause: "x"}}}},
			AccountFault: "x",
		},
		"app-list":     []device.AppFiles{{Quota: 1}},
		"secure-env":   secureenv.Ready{QEMU: []string{"x"}, Crosvm: []string{"x"}},
		"attestation":  attestation.Inspection{Attestation: &attestation.Report{UniqueID: "x", Remarks: []string{"x"}}, Provisioning: &attestation.Provisioning{Manufacturer: "x"}},
		"rpmb-inspect": rpmb.Info{Notes: []string{"x"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	holdReleased(t, "faults.txt", jsonFacts(reports))
}

func TestReleasedOutputWithoutADevice(t *testing.T) { replayReleased(t, "no-device.txt") }

func TestReleasedOutputOfADevice(t *testing.T) {
	testenv.Need(t, "swtpm")
	for _, name := range []string{"device.txt", "keys.txt", "throwaway.txt", "lockout.txt", "control.txt"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			replayReleased(t, name)
		})
	}
}

// replayReleased runs a transcript, in which each command is followed by the
// facts of its exit status and output. Words are split at spaces, with no quoting.
//
//	$ swtee ARGS              run it
//	$ swtee ARGS < LINE...    with these lines as input; @FILE is that file's line
//	$ swtee ARGS &            in the background, until it says "ready"
func replayReleased(t *testing.T, name string) {
	dir, err := os.MkdirTemp("", "swtee") //nolint:usetesting // t.TempDir is too long for a socket's path
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	if err := os.CopyFS(dir, os.DirFS("testdata/released")); err != nil { // for the files that commands name
		t.Fatal(err)
	}

	var typed string
	var facts, record []string
	for i, line := range readReleased(t, name) {
		switch {
		case line == "" || strings.HasPrefix(line, "#"):
			record = append(record, line)
		case strings.HasPrefix(line, "$ swtee "):
			typed = line
			facts = runReleased(t, dir, strings.TrimPrefix(line, "$ swtee "))
			record = append(record, line)
			record = append(record, facts...)
		case !*recordRelease && !slices.Contains(facts, line) && canBeShownHere(t, line):
			t.Errorf("testdata/released/%s:%d no longer holds: %s\n%s", name, i+1, line, typed)
		}
	}
	if *recordRelease {
		writeReleased(t, name, record)
	}
}

// canBeShownHere is false for the fields that depend on where the test runs.
func canBeShownHere(t *testing.T, fact string) bool {
	switch {
	case strings.HasPrefix(fact, ".idle"): // bench looks into the apps' processes
		return os.Geteuid() == 0
	case strings.HasPrefix(fact, ".commit "): // version, if it was built in a git checkout
		info, err := buildinfo.ReadFile(binary)
		if err != nil {
			t.Fatal(err)
		}
		return slices.ContainsFunc(info.Settings, func(s debug.BuildSetting) bool { return s.Key == "vcs.revision" })
	}
	return true
}

func runReleased(t *testing.T, dir, line string) []string {
	line, background := strings.CutSuffix(line, " &")
	args, input, _ := strings.Cut(line, " < ")
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	command := exec.CommandContext(ctx, binary, strings.Fields(args)...)
	command.Dir = dir
	command.Env = append(os.Environ(), "SWTEE_STATE="+filepath.Join(dir, "state"), "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"))
	if background {
		s, err := launch(command)
		if err != nil {
			t.Fatalf("swtee %s: %v", line, err)
		}
		t.Cleanup(func() { _ = s.end(syscall.SIGKILL) })
		return nil
	}

	var stdin, stdout, stderr bytes.Buffer
	for word := range strings.FieldsSeq(input) {
		if file, ok := strings.CutPrefix(word, "@"); ok {
			text, err := os.ReadFile(filepath.Join(dir, file))
			if err != nil {
				t.Fatal(err)
			}
			word = strings.TrimSpace(string(text))
		}
		fmt.Fprintln(&stdin, word)
	}
	command.Stdin, command.Stdout, command.Stderr = &stdin, &stdout, &stderr
	if err := command.Run(); command.ProcessState == nil {
		t.Fatal(err)
	}
	status := command.ProcessState.ExitCode()
	if status == 1 || status == 2 {
		t.Logf("swtee %s\n%s", line, &stderr)
	}
	facts := []string{fmt.Sprint("exits ", status)}
	if strings.HasPrefix(args, "call control ") && status == 0 {
		return append(facts, controlFacts(t, args, stdout.Bytes())...)
	}
	return append(facts, jsonFacts(stdout.Bytes())...)
}

// jsonFacts gives the type of each field in a series of JSON values.
func jsonFacts(output []byte) (facts []string) {
	decoder := json.NewDecoder(bytes.NewReader(output))
	for {
		var value any
		if decoder.Decode(&value) != nil {
			break
		}
		facts = append(facts, fieldFacts("", value)...)
	}
	slices.Sort(facts)
	return slices.Compact(facts)
}

func fieldFacts(path string, value any) (facts []string) {
	switch value := value.(type) {
	case map[string]any:
		for key, field := range value {
			facts = append(facts, fieldFacts(path+"."+key, field)...)
		}
	case []any:
		facts = []string{path + "[] is an array"}
		for _, element := range value {
			facts = append(facts, fieldFacts(path+"[]", element)...)
		}
	case string:
		facts = []string{path + " is a string"}
		if path == ".result" { // scripts branch on it
			facts = append(facts, fmt.Sprintf("%s is %q", path, value))
		}
	case float64:
		facts = []string{path + " is a number"}
	case bool:
		facts = []string{path + " is a boolean"}
	}
	return facts
}

// controlFacts describes a reply of the control port, which a program built
// with the released host/device must still be able to decode.
func controlFacts(t *testing.T, args string, output []byte) []string {
	var reply struct{ Diagnostic, Hex string }
	if err := json.Unmarshal(output, &reply); err != nil {
		t.Fatal(err)
	}
	if refusal, ok := strings.CutPrefix(reply.Diagnostic, "[1, ["); ok {
		kind, _, _ := strings.Cut(refusal, ",") // the rest is for people
		return []string{"refuses with " + kind}
	}
	if !strings.Contains(args, " [2,") && !strings.Contains(args, " [15,") { // status and appFiles have figures that may change
		return []string{"replies " + reply.Diagnostic}
	}
	raw, err := hex.DecodeString(reply.Hex)
	if err != nil {
		t.Fatal(err)
	}
	var value any
	if err := cbor.Unmarshal(raw, &value); err != nil {
		t.Fatal(err)
	}
	facts := shapeFacts("reply", value)
	slices.Sort(facts)
	return slices.Compact(facts)
}

// shapeFacts gives the type at each position, so that an appended field is one more
// fact. All the records of a list share a position.
func shapeFacts(path string, value any) (facts []string) {
	array, ok := value.([]any)
	if !ok {
		return []string{fmt.Sprintf("%s is %T", path, value)}
	}
	isList := !slices.ContainsFunc(array, func(element any) bool {
		_, isRecord := element.([]any)
		return !isRecord
	})
	for i, element := range array {
		position := fmt.Sprint("[", i, "]")
		if isList {
			position = "[]"
		}
		facts = append(facts, shapeFacts(path+position, element)...)
	}
	return facts
}
