package repocheck

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// fileUses maps each source file in dir to the others whose names it uses.
func fileUses(t *testing.T, dir string) map[string]map[string]bool {
	t.Helper()
	names, _ := filepath.Glob(filepath.Join(dir, "*.go")) // the pattern is well formed
	positions := token.NewFileSet()
	var files []*ast.File
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(positions, name, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	// With no importer, only the package's own names are resolved, which is quick.
	info := &types.Info{Uses: map[*ast.Ident]types.Object{}}
	pkg, _ := (&types.Config{Error: func(error) {}}).Check(dir, positions, files, info)
	fileOf := func(at token.Pos) string { return filepath.Base(positions.Position(at).Filename) }
	uses := map[string]map[string]bool{}
	for use, object := range info.Uses {
		from, to := fileOf(use.Pos()), fileOf(object.Pos())
		if object.Pkg() != pkg || from == to {
			continue
		}
		if uses[from] == nil {
			uses[from] = map[string]bool{}
		}
		uses[from][to] = true
	}
	return uses
}

// findCycle extends a chain of files, each of which uses the next, until one recurs.
func findCycle(uses map[string]map[string]bool, chain []string) []string {
	for _, next := range slices.Sorted(maps.Keys(uses[chain[len(chain)-1]])) {
		if i := slices.Index(chain, next); i >= 0 {
			return append(chain[i:], next)
		}
		if cycle := findCycle(uses, append(chain, next)); cycle != nil {
			return cycle
		}
	}
	return nil
}

func TestTheFilesOfTheDeviceDependOneWay(t *testing.T) {
	uses := fileUses(t, filepath.Join(testenv.Root(t), "host", "device"))
	if !uses["power.go"]["boot.go"] {
		t.Fatalf("the uses were not found: %v", uses)
	}
	for _, file := range slices.Sorted(maps.Keys(uses)) {
		if cycle := findCycle(uses, []string{file}); cycle != nil {
			t.Fatalf("these use each other: %s", strings.Join(cycle, " > "))
		}
	}
}
