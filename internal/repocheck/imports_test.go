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
// package applies; a pattern also matches everything below it. A package may
// always import what is in its own folder.
var layers = []struct {
	folder    string
	mayImport []string
}{
	{"ipc", nil},
	{"rpmb", nil},
	{"securestorage", []string{"ipc", "rpmb"}},
	{"tee", []string{"ipc"}},
	{"apps/hwkey", []string{"tee", "ipc", "internal/board/wire"}},
	{"apps/storage", []string{"tee", "ipc", "securestorage", "rpmb", "internal/board/wire", "internal/rawfile"}},
	{"apps/keymint", []string{"tee", "ipc", "securestorage", "apps/*/wire", "internal/rkp"}},
	{"apps/*", []string{"tee", "ipc", "securestorage", "apps/*/wire"}},

	{"host/device", []string{"*"}},
	{"host/swteetest", []string{"host", "internal/disk", "ipc", "tee"}},
	{"host/internal/rig", []string{"internal/disk", "rpmb", "tee"}},
	{"host", normalWorld("internal/disk", "internal/rkp", "internal/input", "internal/userfile", "internal/armor", "internal/keyformat")},

	{"internal/disk", []string{"ipc"}},
	{"internal/rkp", []string{"ipc", "apps/keymint/wire"}},
	{"internal/rawfile", []string{"rpmb"}},
	{"internal/statedir", []string{"ipc", "rpmb", "tee/tpm", "internal/disk"}},
	{"internal/board/wire", []string{"ipc", "rpmb", "securestorage"}},
	{"internal/board", []string{"ipc", "rpmb", "tee/tpm", "internal/statedir"}},
	{"internal/control", []string{"ipc", "tee/throttle", "internal/board/wire"}},
	{"internal/*", normalWorld("internal", "tee/tpm")},
	{"cmd/swtee", normalWorld("internal", "tee/tpm")},
	{"scripts/testenv", []string{"internal/testenv"}},
}

// normalWorld is what any code outside the sandboxes may import, and more.
func normalWorld(more ...string) []string {
	return append(more, "host", "ipc", "rpmb", "apps/*/wire", "tee/authtoken", "tee/throttle")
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
		{"cmd/swtee", "apps/hwkey"}, {"cmd/swtee", "tee/hwkey"}, {"internal/board", "apps/storage"},
		{"apps/hwkey", "internal/board"}, {"apps/storage", "internal/statedir"}, {"apps/weaver", "internal/board/wire"},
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
