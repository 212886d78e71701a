// Package repocheck holds the checks on the repository as a whole.
package repocheck

import (
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

const module = "github.com/swtee/swtee/"

// layers is the table in docs/architecture.md. The first row that matches a
// package applies; a pattern also matches everything below it.
var layers = []struct {
	folder    string
	mayImport []string
}{
	{"ipc", []string{"ipc"}},
	{"rpmb", []string{"rpmb"}},
	{"securestorage", []string{"securestorage", "ipc", "rpmb"}},
	{"tee", []string{"tee", "ipc"}},
	{"apps/*", []string{"tee", "ipc", "securestorage", "apps/*/wire"}},
	{"host/device", []string{"*"}},
	{"host/swteetest", []string{"*"}},
	{"host", []string{"host", "ipc", "rpmb", "apps/*/wire", "tee/authtoken", "tee/throttle"}},
	{"cmd/swtee", []string{"*"}},
	{"scripts", nil},
}

// within returns the folder that matches pattern and holds pkg, if there is one.
func within(pkg, pattern string) (string, bool) {
	for ; pkg != "."; pkg = path.Dir(pkg) {
		if matched, _ := path.Match(pattern, pkg); matched {
			return pkg, true
		}
	}
	return "", false
}

func allowed(pkg, imported string) bool {
	for _, layer := range layers {
		own, ok := within(pkg, layer.folder)
		if !ok {
			continue
		}
		if _, wiring := within(imported, "host/device"); wiring && layer.folder == "host" {
			return false // that would bring in every app's logic
		}
		return slices.ContainsFunc(append(layer.mayImport, own), func(pattern string) bool {
			_, ok := within(imported, pattern)
			return ok
		})
	}
	return false
}

func goList(t *testing.T, format string) (rows [][]string) {
	t.Helper()
	list := exec.Command("go", "list", "-f", format, "./...")
	list.Dir = testenv.Root(t)
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(out)) {
		rows = append(rows, strings.Fields(line))
	}
	return rows
}

func TestPackagesKeepToTheirLayer(t *testing.T) {
	for _, row := range goList(t, `{{.ImportPath}} {{join .Imports " "}}`) {
		pkg := strings.TrimPrefix(row[0], module)
		if !allowed(pkg, pkg) {
			t.Errorf("%s is in no layer", pkg)
		}
		for _, imported := range row[1:] {
			if ours, ok := strings.CutPrefix(imported, module); ok && !allowed(pkg, ours) {
				t.Errorf("%s must not import %s", pkg, ours)
			}
		}
	}
}

func TestTheRuleRefusesWhatItShould(t *testing.T) {
	for _, pair := range [][2]string{
		{"ipc", "rpmb"}, {"tee/hwkey", "securestorage"}, {"apps/weaver", "apps/gatekeeper"},
		{"host/hal", "apps/keymint"}, {"host/hal", "host/device"}, {"util", "ipc"},
	} {
		if allowed(pair[0], pair[1]) {
			t.Errorf("%s may import %s", pair[0], pair[1])
		}
	}
}

func TestOnlyTheCommandLinksTheEmbeddedTPM(t *testing.T) {
	for _, row := range goList(t, `{{.ImportPath}} {{join .Deps " "}}`) {
		if !strings.HasPrefix(row[0], module+"cmd/") && slices.Contains(row, "github.com/google/go-tpm-tools/simulator") {
			t.Errorf("%s needs OpenSSL's headers to build", row[0])
		}
	}
}
