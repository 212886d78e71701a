package repocheck

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// secureWorldNames are how a file would define a trusted app, or get at a key of
// the TEE. The import rules cannot catch these, since host/device needs other
// names from the same packages.
var secureWorldNames = map[string][]string{
	"tee":              {"Env"},
	"tee/hwkey":        {"NewService", "DeriveRequest", "AgreementKeyRequest"},
	"tee/authtoken":    {"KeyRequest"},
	"tee/sharedsecret": {"NewParty"},
	"tee/tpm":          {"Enroll", "Derive", "Secret"},
	"securestorage":    {"Open", "Erase", "Service"},
}

// secureWorldUses returns those of secureWorldNames that a file uses. The source is
// read from name if it is nil.
func secureWorldUses(t *testing.T, name string, source any) (uses []string) {
	t.Helper()
	file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	forbidden := map[string][]string{} // by the file's name for the package
	for _, spec := range file.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value)
		local := path.Base(imported)
		if spec.Name != nil {
			local = spec.Name.Name
		}
		forbidden[local] = secureWorldNames[strings.TrimPrefix(imported, module)]
	}
	ast.Inspect(file, func(node ast.Node) bool {
		if selector, ok := node.(*ast.SelectorExpr); ok {
			if pkg, ok := selector.X.(*ast.Ident); ok && slices.Contains(forbidden[pkg.Name], selector.Sel.Name) {
				uses = append(uses, pkg.Name+"."+selector.Sel.Name)
			}
		}
		return true
	})
	return uses
}

func TestTheNormalWorldDefinesNoAppAndDerivesNoKey(t *testing.T) {
	root := testenv.Root(t)
	for _, folder := range []string{"host", "cmd", "internal"} {
		err := filepath.WalkDir(filepath.Join(root, folder), func(name string, _ fs.DirEntry, err error) error {
			if filepath.Base(name) == "bringup" { // it derives secrets that no device has, to try a TPM
				return fs.SkipDir
			}
			if strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") {
				if uses := secureWorldUses(t, name, nil); uses != nil {
					t.Errorf("%s uses %s, which belongs under apps/", name, uses)
				}
			}
			return err
		})
		if err != nil {
			t.Error(err)
		}
	}
}

func TestAnAppInTheNormalWorldIsNoticed(t *testing.T) {
	const source = `package device
		import (secure "` + module + `tee"; "` + module + `tee/tpm")
		func start(env *secure.Env, spec tpm.Spec) { tpm.Derive() }`
	if got := secureWorldUses(t, "app.go", source); !slices.Equal(got, []string{"secure.Env", "tpm.Derive"}) {
		t.Errorf("got %q", got)
	}
}
