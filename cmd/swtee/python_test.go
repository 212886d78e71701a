package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// python is Debian's, for which scripts/test installs the packages. Another may come
// first on PATH.
const python = "/usr/bin/python3"

// runPython runs the interpreter in dir, with swtee on its PATH.
func runPython(t *testing.T, dir string, env []string, args ...string) {
	t.Helper()
	command := exec.Command(python, args...)
	command.Dir = dir
	command.Env = append(append(os.Environ(), "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH")), env...)
	out, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", args, err, out)
	}
	t.Logf("%s", out)
}

func needPython(t *testing.T, modules string) {
	t.Helper()
	testenv.Need(t, python)
	needTPM(t)
	if out, err := exec.Command(python, "-c", "import "+modules).CombinedOutput(); err != nil {
		testenv.Missing(t, "scripts/test installs Python's packages: %s", out)
	}
}

// The package's own tests run here, and with them the manual's Python.
func TestThePythonPackageWorksInstalledOutsideTheCheckout(t *testing.T) {
	needPython(t, "cbor2, pytest, xdist, setuptools, wheel, pip") // setuptools fails if pip comes first
	testenv.Need(t, "node")
	testenv.Need(t, "openssl")
	parsers := must(filepath.Glob(filepath.Join(testenv.Root(t), ".cache/cddl-*/node_modules/cddl/build/index.js")))(t)
	if len(parsers) == 0 {
		testenv.Missing(t, "npm's cddl is not in .cache; scripts/test installs it")
	}
	t.Parallel()

	source, site, tests := t.TempDir(), t.TempDir(), t.TempDir()
	check(t, os.CopyFS(source, os.DirFS(filepath.Join(testenv.Root(t), "host/python"))))
	runPython(t, source, nil, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", site, ".")

	check(t, os.CopyFS(tests, os.DirFS(filepath.Join(source, "tests"))))
	for name, page := range map[string]string{"test_python_page.py": "docs/python.md", "test_recipes.py": "docs/guides/test-a-client.md"} {
		check(t, os.WriteFile(filepath.Join(tests, name), []byte(strings.Join(blocks(t, page, "python"), "\n\n")), 0o600))
	}
	env := []string{"PYTHONPATH=" + site, "CDDL_MODULE=" + parsers[len(parsers)-1]}
	runPython(t, tests, env, "-m", "pytest", "--quiet", "--strict-markers", "--basetemp", t.TempDir())
}

func TestTheProtocolPagesClientWorks(t *testing.T) {
	needPython(t, "cbor2")
	t.Parallel()
	dir := t.TempDir()
	serve(t, dir, "--lab")
	runPython(t, dir, []string{"SWTEE_STATE=" + dir}, "-c", blocks(t, "docs/protocols.md", "python")[0])
}
