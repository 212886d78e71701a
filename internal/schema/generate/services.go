package main

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/constant"
	"go/types"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

const callsFolder = "host/internal/calls"

// A service is the wire of one socket.
type service struct {
	name   string
	folder string // has its dialect
	ops    []op
}

type op struct {
	name           string
	code           int64
	request, reply types.Type
}

// serviceOf says on which socket the operations of a file are served, or "" if they
// never leave the device. It has no default, so a new package's must be placed here.
func serviceOf(folder, file string) (string, error) {
	if app, _ := path.Match("apps/*/wire", folder); app {
		return path.Base(path.Dir(folder)), nil
	}
	switch folder {
	case callsFolder:
		name, _, _ := strings.Cut(strings.TrimSuffix(file, ".go"), "_")
		if slices.Contains([]string{"fingerprintd", "gatekeeperd", "keystore", "locksettings"}, name) {
			return name, nil
		}
	case "internal/control":
		return "control", nil
	case "internal/rkp":
		return "keymint", nil
	case "apps/keymint/internal/authority", "internal/board/wire", "internal/lockwire", "securestorage", "tee/authtoken", "tee/hwkey":
		return "", nil
	}
	return "", fmt.Errorf("%s/%s defines an operation: say in serviceOf which socket serves it", folder, file)
}

// services finds every Op method of the module.
func (s *source) services() ([]service, error) {
	found := map[string]service{}
	for _, folder := range slices.Sorted(maps.Keys(s.files)) {
		for _, method := range s.opMethods(folder) {
			name, err := serviceOf(folder, filepath.Base(s.positions.Position(method.Pos()).Filename))
			if err != nil {
				return nil, err
			}
			if name == "" {
				continue
			}
			o, err := s.readOp(folder, method)
			if err != nil {
				return nil, err
			}
			found[name] = service{name, cmp.Or(found[name].folder, folder), append(found[name].ops, o)}
		}
	}
	for _, one := range found {
		slices.SortFunc(one.ops, func(a, b op) int { return cmp.Compare(a.code, b.code) })
	}
	return slices.SortedFunc(maps.Values(found), func(a, b service) int { return cmp.Compare(a.name, b.name) }), nil
}

func (s *source) opMethods(folder string) (methods []*ast.FuncDecl) {
	inspect(s, folder, func(f *ast.FuncDecl) {
		if f.Recv != nil && f.Name.Name == "Op" && f.Type.Params.NumFields() == 0 {
			methods = append(methods, f)
		}
	})
	return methods
}

func (s *source) readOp(folder string, method *ast.FuncDecl) (op, error) {
	if _, err := s.Import(module + folder); err != nil {
		return op{}, err
	}
	result, named := s.info.TypeOf(method.Type.Results.List[0].Type).(*types.Named)
	codes, names := keyed(method, "Code"), keyed(method, "Name")
	if !named || len(codes) != 1 || len(names) != 1 || s.info.Types[codes[0]].Value == nil || s.info.Types[names[0]].Value == nil {
		return op{}, fmt.Errorf("%s: Op must return one literal, with a constant Code and Name", s.positions.Position(method.Pos()))
	}
	code, _ := constant.Int64Val(s.info.Types[codes[0]].Value)
	return op{
		name: constant.StringVal(s.info.Types[names[0]].Value), code: code,
		request: s.info.TypeOf(method.Recv.List[0].Type), reply: result.TypeArgs().At(0),
	}, nil
}

// dialectSets reports whether a service's ipc.Dialect has that field set.
func (s *source) dialectSets(one service, field string) (set bool) {
	inspect(s, one.folder, func(f *ast.FuncDecl) {
		set = set || f.Name.Name == "Dialect" && len(keyed(f, field)) > 0
	})
	return set
}

// kinds finds the kind of every ipc.Error in the module.
func (s *source) kinds() (kinds []string) {
	for _, files := range s.files {
		for _, file := range files {
			for _, value := range keyed(file, "Kind") {
				if literal, ok := value.(*ast.BasicLit); ok && strings.Contains(literal.Value, ".") {
					kinds = append(kinds, literal.Value)
				}
			}
		}
	}
	slices.Sort(kinds)
	return slices.Compact(kinds)
}
