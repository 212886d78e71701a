package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const module = "github.com/swtee/swtee/"

// source is the module's code without its tests. All of it is parsed, and a package
// is type-checked when it is first asked for.
type source struct {
	root      string
	positions *token.FileSet
	files     map[string][]*ast.File // by the package's folder
	checked   map[string]*types.Package
	info      *types.Info
	others    types.Importer
	comments  map[token.Pos]string // by the position of a type's or a field's name
}

type listedPackage struct {
	ImportPath, Dir, Export string
	GoFiles                 []string
}

func goList(args ...string) (packages []listedPackage, _ error) {
	list := exec.Command("go", append([]string{"list", "-json=ImportPath,Dir,Export,GoFiles"}, args...)...)
	list.Stderr = os.Stderr
	out, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var pkg listedPackage
		if err := decoder.Decode(&pkg); err != nil {
			return nil, err
		}
		packages = append(packages, pkg)
	}
	return packages, nil
}

func readSource() (*source, error) {
	ours, err := goList(module + "...")
	if err != nil {
		return nil, err
	}
	compiled, err := goList("-export", "-deps", module+"host/locksettings", module+"internal/control", module+"internal/rkp")
	if err != nil {
		return nil, err
	}
	s := &source{
		positions: token.NewFileSet(), files: map[string][]*ast.File{}, checked: map[string]*types.Package{},
		info: &types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}}, comments: map[token.Pos]string{},
	}
	s.others = importer.ForCompiler(s.positions, "gc", func(path string) (io.ReadCloser, error) {
		for _, pkg := range compiled {
			if pkg.ImportPath == path {
				return os.Open(pkg.Export)
			}
		}
		return nil, errors.New("readSource does not compile it")
	})
	for _, pkg := range ours {
		folder := strings.TrimPrefix(pkg.ImportPath, module)
		s.root = strings.TrimSuffix(pkg.Dir, folder)
		for _, name := range pkg.GoFiles {
			file, err := parser.ParseFile(s.positions, filepath.Join(pkg.Dir, name), nil, parser.ParseComments|parser.SkipObjectResolution)
			if err != nil {
				return nil, err
			}
			s.files[folder] = append(s.files[folder], file)
			ast.Inspect(file, s.noteComment)
		}
	}
	return s, nil
}

func (s *source) noteComment(node ast.Node) bool {
	switch node := node.(type) {
	case *ast.GenDecl:
		if node.Tok == token.TYPE && len(node.Specs) == 1 {
			s.comments[node.Specs[0].Pos()] = node.Doc.Text()
		}
	case *ast.Field:
		for _, name := range node.Names {
			s.comments[name.Pos()] = node.Doc.Text() + node.Comment.Text()
		}
	}
	return true
}

// Import implements [types.Importer].
func (s *source) Import(path string) (*types.Package, error) {
	folder, ours := strings.CutPrefix(path, module)
	if !ours {
		return s.others.Import(path)
	}
	if pkg := s.checked[folder]; pkg != nil {
		return pkg, nil
	}
	pkg, err := (&types.Config{Importer: s}).Check(path, s.positions, s.files[folder], s.info)
	s.checked[folder] = pkg
	return pkg, err
}

// inspect visits every node of a package that has the type N.
func inspect[N ast.Node](s *source, folder string, visit func(N)) {
	for _, file := range s.files[folder] {
		for node := range ast.Preorder(file) {
			if node, ok := node.(N); ok {
				visit(node)
			}
		}
	}
}

// keyed returns the values that a piece of code gives to a field in struct literals.
func keyed(code ast.Node, field string) (values []ast.Expr) {
	for node := range ast.Preorder(code) {
		if pair, ok := node.(*ast.KeyValueExpr); ok && types.ExprString(pair.Key) == field {
			values = append(values, pair.Value)
		}
	}
	return values
}

func folderOf(object types.Object) string { return strings.TrimPrefix(object.Pkg().Path(), module) }
