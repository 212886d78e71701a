// Flatten prints the exported API of the module in the working directory as one
// Go package, for scripts/api to give to apidiff.
//
// Apidiff compares a package at a time, and knows a type of another package by
// its name alone. So it takes a type that moved and left an alias for a break,
// and never looks inside an internal type that a public package hands out.
// Within one package it gets both right.
//
// The name Status of host/device becomes Host_device_Status. A type that users
// can reach but not name is kept too, in lower case, so that it may be renamed.
package main

import (
	"bytes"
	"fmt"
	"go/format"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"log"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
)

func main() {
	log.SetFlags(0)
	source, err := flatten()
	if err != nil {
		log.Fatal(err)
	}
	if _, err := os.Stdout.Write(source); err != nil {
		log.Fatal(err)
	}
}

func flatten() ([]byte, error) {
	module, err := goList("-m")
	if err != nil {
		return nil, err
	}
	packages, err := loadPublicPackages()
	if err != nil {
		return nil, err
	}
	f := &flattener{
		module:       module[0] + "/",
		packages:     map[string]*types.Package{},
		imports:      map[string]bool{},
		declarations: map[string]string{},
	}
	for _, pkg := range packages {
		name := "Package_" + identifier(strings.TrimPrefix(pkg.Path(), f.module))
		f.declarations[name] = fmt.Sprintf("const %s = %q\n", name, pkg.Name())
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				f.declare(pkg.Scope().Lookup(name))
			}
		}
	}

	var source bytes.Buffer
	fmt.Fprint(&source, "package api\n\n")
	for _, path := range slices.Sorted(maps.Keys(f.imports)) {
		fmt.Fprintf(&source, "import %s %q\n", identifier(path), path)
	}
	for _, name := range slices.Sorted(maps.Keys(f.declarations)) {
		source.WriteString(f.declarations[name])
	}
	return format.Source(source.Bytes())
}

func goList(args ...string) ([]string, error) {
	list := exec.Command("go", append([]string{"list"}, args...)...)
	list.Stderr = os.Stderr
	out, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n"), nil
}

func loadPublicPackages() ([]*types.Package, error) {
	paths, err := goList("-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...")
	if err != nil {
		return nil, err
	}
	paths = slices.DeleteFunc(paths, isInternal)
	files, err := goList(append([]string{"-export", "-f", "{{.Export}}"}, paths...)...)
	if err != nil {
		return nil, err
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[slices.Index(paths, path)])
	})
	var packages []*types.Package
	for _, path := range paths {
		pkg, err := compiled.Import(path)
		if err != nil {
			return nil, err
		}
		packages = append(packages, pkg)
	}
	return packages, nil
}

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }

func identifier(path string) string {
	return strings.NewReplacer("/", "_", ".", "_", "-", "_").Replace(path)
}

type flattener struct {
	module       string                    // its path, and a slash
	packages     map[string]*types.Package // those of the module, by path
	imports      map[string]bool           // the paths of all others
	declarations map[string]string         // by flat name
}

// declare adds an object and every type that it mentions, and returns its flat name.
func (f *flattener) declare(object types.Object) string {
	path := object.Pkg().Path()
	name := identifier(strings.TrimPrefix(path, f.module)) + "_" + object.Name()
	if object.Exported() && !isInternal(path) {
		name = strings.ToUpper(name[:1]) + name[1:]
	}
	if _, ok := f.declarations[name]; ok {
		return name
	}
	f.declarations[name] = "" // a type may mention itself

	var text string
	switch object := object.(type) {
	case *types.Const:
		text = f.constant(name, object)
	case *types.Var:
		text = fmt.Sprintf("var %s %s\n", name, f.spell(object.Type()))
	case *types.Func:
		text = f.function(name, object.Type())
	case *types.TypeName:
		text = f.typeDeclaration(object.Type())
	}
	f.declarations[name] = text
	return name
}

var (
	ourName = regexp.MustCompile(`«(.*?)»\.(\w+)`)
	// The compiler names the results of a function that ranges over a function.
	inventedName = regexp.MustCompile(`#rv\d+ `)
)

// spell writes a type with flat names.
func (f *flattener) spell(t types.Type) string {
	text := types.TypeString(t, func(pkg *types.Package) string {
		if !strings.HasPrefix(pkg.Path(), f.module) {
			f.imports[pkg.Path()] = true
			return identifier(pkg.Path())
		}
		f.packages[pkg.Path()] = pkg
		return "«" + pkg.Path() + "»"
	})
	text = inventedName.ReplaceAllString(text, "_ ")
	return ourName.ReplaceAllStringFunc(text, func(marked string) string {
		parts := ourName.FindStringSubmatch(marked)
		return f.declare(f.packages[parts[1]].Scope().Lookup(parts[2]))
	})
}

func (f *flattener) constant(name string, c *types.Const) string {
	value := c.Val().ExactString()
	if !strings.HasPrefix(value, `"`) {
		value = strings.Replace(value, "/", ".0/", 1) // a fraction, not a division of integers
	}
	if basic, ok := c.Type().(*types.Basic); ok && basic.Info()&types.IsUntyped != 0 {
		return fmt.Sprintf("const %s = %s\n", name, value)
	}
	return fmt.Sprintf("const %s %s = %s\n", name, f.spell(c.Type()), value)
}

func (f *flattener) function(name string, signature types.Type) string {
	return fmt.Sprintf("func %s%s { panic(0) }\n", name, strings.TrimPrefix(f.spell(signature), "func"))
}

func (f *flattener) typeDeclaration(t types.Type) string {
	head := f.spell(t) // the name, and any type parameters
	if alias, ok := t.(*types.Alias); ok {
		return fmt.Sprintf("type %s = %s\n", head, f.spell(alias.Rhs()))
	}
	if types.IsInterface(t) {
		return fmt.Sprintf("type %s %s\n", head, f.spell(t.Underlying()))
	}

	named := withOwnParameters(t.(*types.Named))
	fields, ok := named.Underlying().(*types.Struct)
	if !ok {
		return fmt.Sprintf("type %s %s\n%s", head, f.spell(named.Underlying()), f.methods(named))
	}
	// Embedding would give a field its type's flat name. So each field is named,
	// and those that embedding promotes come from a struct of their own.
	var text string
	body := f.fields(slices.Collect(fields.Fields()))
	if promoted := f.fields(promotedFields(named)); promoted != "" {
		text = fmt.Sprintf("type promoted_%s struct {\n%s}\n", head, promoted)
		body += "promoted_" + f.spell(named) + "\n"
	}
	if !types.Comparable(named) {
		body += "_ func()\n"
	}
	return text + fmt.Sprintf("type %s struct {\n%s}\n%s", head, body, f.methods(named))
}

// withOwnParameters turns Op[Reply any] into Op[Reply], as a receiver is written.
func withOwnParameters(named *types.Named) *types.Named {
	var parameters []types.Type
	for parameter := range named.TypeParams().TypeParams() {
		parameters = append(parameters, parameter)
	}
	if parameters == nil {
		return named
	}
	instance, _ := types.Instantiate(nil, named, parameters, false) // it fails only when asked to validate
	return instance.(*types.Named)
}

func (f *flattener) fields(fields []*types.Var) (text string) {
	for _, field := range fields {
		if field.Exported() {
			text += field.Name() + " " + f.spell(field.Type()) + "\n"
		}
	}
	return text
}

func promotedFields(named *types.Named) (promoted []*types.Var) {
	structs := []*types.Struct{named.Underlying().(*types.Struct)}
	for i := 0; i < len(structs); i++ {
		for field := range structs[i].Fields() {
			selected, _, _ := types.LookupFieldOrMethod(named, true, field.Pkg(), field.Name())
			if i > 0 && selected == field {
				promoted = append(promoted, field)
			}
			inner := field.Type().Underlying()
			if pointer, ok := inner.(*types.Pointer); ok {
				inner = pointer.Elem().Underlying()
			}
			if inner, ok := inner.(*types.Struct); ok && field.Embedded() && !slices.Contains(structs, inner) {
				structs = append(structs, inner)
			}
		}
	}
	return promoted
}

// methods declares a type's methods, promoted ones included.
func (f *flattener) methods(named *types.Named) (text string) {
	ofValue := types.NewMethodSet(named)
	for selection := range types.NewMethodSet(types.NewPointer(named)).Methods() {
		method := selection.Obj()
		if !method.Exported() && !sealsAnInterface(method) {
			continue
		}
		receiver := f.spell(named)
		if ofValue.Lookup(method.Pkg(), method.Name()) == nil {
			receiver = "*" + receiver
		}
		text += f.function("("+receiver+") "+method.Name(), selection.Type())
	}
	return text
}

// sealsAnInterface reports whether an exported interface asks for an unexported method.
func sealsAnInterface(method types.Object) bool {
	scope := method.Pkg().Scope()
	return slices.ContainsFunc(scope.Names(), func(name string) bool {
		t := scope.Lookup(name).Type()
		return token.IsExported(name) && types.IsInterface(t) && types.NewMethodSet(t).Lookup(method.Pkg(), method.Name()) != nil
	})
}
