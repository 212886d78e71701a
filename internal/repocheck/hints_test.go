package repocheck

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// An ipc.Error is written out only to declare a kind of failure, with its usual hint.
func TestHintsAreAttachedInOneWay(t *testing.T) {
	root := os.DirFS(testenv.Root(t))
	for _, name := range filesEndingIn(t, root, ".", ".go") {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		positions := token.NewFileSet()
		file, err := parser.ParseFile(positions, name, readText(t, root, name), parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			literal, ok := node.(*ast.CompositeLit)
			if ok && types.ExprString(literal.Type) == "ipc.Error" && setsField(literal, "Remedy") && !setsField(literal, "Kind") {
				t.Errorf("%v: use ipc.WithHint", positions.Position(literal.Pos()))
			}
		}
	}
}

func setsField(literal *ast.CompositeLit, name string) bool {
	for _, element := range literal.Elts {
		if pair, ok := element.(*ast.KeyValueExpr); ok && types.ExprString(pair.Key) == name {
			return true
		}
	}
	return false
}
