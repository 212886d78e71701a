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

// layers is the line in docs/contributing/README.md. A package may import from the layers
// before its own, and from its own folder. The most exact pattern that matches applies.
var layers = [][]string{
	{"ipc", "rpmb"},
	{"tee", "securestorage"},
	{"apps/*/wire"},
	{"internal"},
	{"apps/*"},
	{"host"},
	{"cmd/swtee/internal"},
	{"cmd/swtee", "scripts"},
}

// forAppsOnly is the code that handles the TEE's keys. In the normal world only
// host/device, which starts the apps, may import it.
var forAppsOnly = []string{"apps/*", "tee/hwkey", "tee/sharedsecret", "securestorage"}

// forApps is all that an app may import from internal/. The rest runs in swtee serve.
var forApps = map[string][]string{
	"apps/gatekeeper": {"internal/hint", "internal/lockwire"},
	"apps/weaver":     {"internal/lockwire"},
	"apps/hwkey":      {"internal/board/wire"},
	"apps/storage":    {"internal/board/wire", "internal/rawfile"},
	"apps/keymint":    {"internal/lockwire", "internal/rkp"},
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

func withinAny(pkg string, patterns ...string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		_, ok := within(pkg, pattern)
		return ok
	})
}

// layerOf returns a package's place in the line, or -1, and the folder that gives it that.
func layerOf(pkg string) (layer int, folder string) {
	layer = -1
	for i, patterns := range layers {
		for _, pattern := range patterns {
			if match, ok := within(pkg, pattern); ok && len(match) > len(folder) {
				layer, folder = i, match
			}
		}
	}
	return layer, folder
}

func allowed(pkg, imported string) bool {
	layer, folder := layerOf(pkg)
	importedLayer, importedFolder := layerOf(imported)
	isWire := withinAny(imported, "apps/*/wire")
	switch {
	case layer < 0:
		return false
	case withinAny(pkg, "host") && withinAny(imported, "host/device"):
		return withinAny(pkg, "host/device", "host/swteetest") // it brings in every app
	case folder == importedFolder:
		return true
	case importedLayer >= layer:
		return importedLayer == layer && isWire
	case withinAny(pkg, "apps") && withinAny(imported, "internal"):
		return withinAny(imported, forApps[folder]...)
	case withinAny(pkg, "host", "cmd") && !isWire && withinAny(imported, forAppsOnly...):
		return withinAny(pkg, "host/device")
	}
	return true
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
		{"rpmb", "ipc"}, {"tee", "apps/gatekeeper/wire"}, {"apps/weaver/wire", "internal/disk"}, {"apps/weaver/wire", "apps/weaver"},
		{"internal/guest", "host/hal"}, {"host/device", "cmd/swtee/internal/keys"}, {"cmd/swtee/internal/keys", "cmd/swtee"},
	} {
		if allowed(pair[0], pair[1]) {
			t.Errorf("%s may import %s", pair[0], pair[1])
		}
	}
}

func TestWhatOnlyTheCommandUsesIsUnderIt(t *testing.T) {
	rows := goList(t, `{{.ImportPath}} {{join .Imports " "}}`)
	for _, row := range rows {
		var byCommand, byOthers bool
		for _, importer := range rows {
			if slices.Contains(importer[1:], row[0]) {
				isCommand := strings.HasPrefix(importer[0], module+"cmd/")
				byCommand, byOthers = byCommand || isCommand, byOthers || !isCommand
			}
		}
		if strings.HasPrefix(row[0], module+"internal/") && byCommand && !byOthers {
			t.Errorf("%s belongs under cmd/swtee/internal", row[0])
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
