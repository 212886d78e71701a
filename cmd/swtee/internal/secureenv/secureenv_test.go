package secureenv

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

type someFlags struct {
	*pflag.FlagSet
	descriptors Descriptors
	lab, help   *bool
	tpm         *string
}

func newFlags() someFlags {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	return someFlags{flags, AddDescriptorFlags(flags), flags.Bool("lab", false, ""), flags.BoolP("help", "h", false, ""), flags.String("tpm", "", "")}
}

func (f someFlags) String() string {
	return fmt.Sprint(*f.descriptors["keymint_fd_in"], *f.lab, *f.help, " ", *f.tpm)
}

func TestFlagsHaveOneDashOrTwoAndMayBeUnknown(t *testing.T) {
	for line, want := range map[string]string{
		"-keymint_fd_in=7":                        "7 false false  []",
		"--keymint_fd_in 7 -lab -tpm swtpm":       "7 true false swtpm []",
		"-keymint_fd_in -1 --lab=false -h":        "-1 false true  []",
		"-new=1 --newer 2 -newest --lab -x= -- -": "-1 true false  [new newer newest x  ]",
		"-keymint_fd_in=seven":                    `invalid argument "seven"`,
		"-keymint_fd_in":                          "--keymint_fd_in needs a value",
		"--lab status":                            `"status" is not a flag`,
	} {
		flags := newFlags()
		ignored, err := ParseFlags(flags.FlagSet, strings.Fields(line))
		got := fmt.Sprint(flags, " ", ignored)
		if err != nil {
			got = err.Error()
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
}

func FuzzFlags(f *testing.F) {
	f.Add("-keymint_fd_in=7 --undefok=a,b -é -lab")
	f.Fuzz(func(t *testing.T, line string) {
		flags := newFlags()
		_, err := ParseFlags(flags.FlagSet, append([]string{"-unknown=1"}, strings.Split(line, " ")...))
		if _, alone := ParseFlags(newFlags().FlagSet, strings.Split(line, " ")); (err == nil) != (alone == nil) {
			t.Errorf("%q gives %v, but after an unknown flag %v", line, alone, err)
		}
		if *flags.lab && !strings.Contains(line, "-lab") {
			t.Errorf("%q made a lab", line)
		}
	})
}

func TestAFlagWinsOverTheEnvironment(t *testing.T) {
	t.Setenv("SWTEE_TPM", "swtpm")
	t.Setenv("SWTEE_LAB", "1")
	flags := newFlags()
	if _, err := ParseFlags(flags.FlagSet, []string{"-tpm=embedded"}); err != nil {
		t.Fatal(err)
	}
	if err := FlagsFromEnvironment(flags.FlagSet); err != nil || flags.String() != "-1 true false embedded" {
		t.Errorf("got %s, %v", flags, err)
	}
	t.Setenv("SWTEE_LAB", "maybe")
	if err := FlagsFromEnvironment(newFlags().FlagSet); err == nil || err.Error() != `$SWTEE_LAB takes 1 or 0, not "maybe"` {
		t.Errorf("got %v", err)
	}
}

func TestABadDescriptorIsRefusedByItsFlag(t *testing.T) {
	pipe, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer pipe.Close()
	defer writer.Close()
	dir, err := os.Open(".")
	if err != nil {
		t.Fatal(err)
	}
	defer dir.Close()
	for line, want := range map[string]string{
		"-weaver_fd_in=900000 -weaver_fd_out=900000": "no such descriptor was inherited",
		fmt.Sprint("-kernel_events_fd=", dir.Fd()):   "is not an inherited FIFO or socket",
		fmt.Sprint("-oemlock_fd_in=", pipe.Fd()):     "--oemlock_fd_in and --oemlock_fd_out go together",
		fmt.Sprint("-confui_server_fd=", pipe.Fd()):  "is not a listening socket",
	} {
		flags := newFlags()
		if _, err := ParseFlags(flags.FlagSet, strings.Fields(line)); err != nil {
			t.Fatal(err)
		}
		if _, err := flags.descriptors.open(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", line, err)
		}
	}
}

func TestEachServiceIsOnAndroidsConsole(t *testing.T) {
	var qemu []string
	for _, arg := range qemuArguments("/a,b") {
		if strings.HasPrefix(arg, "virtconsole") {
			qemu = append(qemu, strings.TrimPrefix(arg, "virtconsole,bus=swtee.0,chardev="))
		}
	}
	crosvm := crosvmArguments("/a")
	if len(qemu) != 14 || len(crosvm) != 14 {
		t.Fatalf("the consoles are %q and %q", qemu, crosvm)
	}
	for n, name := range map[int]string{3: "keymaster", 4: "gatekeeper", 10: "oemlock", 11: "keymint", 13: "weaver"} {
		if !slices.Contains(qemuArguments("/a,b"), "pipe,id="+qemu[n]+",path=/a,,b/"+name) {
			t.Errorf("QEMU's console %d, %s, is not %s", n, qemu[n], name)
		}
		if want := fmt.Sprintf("--serial=hardware=virtio-console,num=%d,type=file,path=/a/%s.out,input=/a/%[2]s.in", n+1, name); crosvm[n] != want {
			t.Errorf("crosvm's console %d is %s", n, crosvm[n])
		}
	}
}

func TestAPathStaysOneWordInAShell(t *testing.T) {
	const want = `-a id=1,path=/b 'path=/it'\''s $HOME' '' 'a;b'`
	if got := ShellWords("-a", "id=1,path=/b", "path=/it's $HOME", "", "a;b"); got != want {
		t.Errorf("got %s", got)
	}
}

func TestFIFOsAreReusedButNeverShared(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	first, err := openFIFODir(dir)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := openFIFODir(dir); err == nil || !strings.Contains(err.Error(), "another swtee") {
		t.Errorf("a second user got %v", err)
	}
	first.close()

	weaver := filepath.Join(dir, "weaver.in")
	if err := os.Remove(weaver); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(weaver, []byte("notes"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := openFIFODir(dir); err == nil || !strings.Contains(err.Error(), `weaver.in" is not a FIFO`) {
		t.Errorf("a file in a FIFO's place gave %v", err)
	}
	if kept, _ := os.ReadFile(weaver); string(kept) != "notes" {
		t.Errorf("the file now has %q", kept)
	}
}
