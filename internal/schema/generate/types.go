package main

import (
	"fmt"
	"go/types"
	"path"
	"reflect"
	"regexp"
	"strings"
)

// typeOf spells a type as ipc.Marshal encodes it, and defines the names that it uses.
func (w *writer) typeOf(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		if t.TypeArgs().Len() > 0 {
			return w.typeOf(t.Underlying())
		}
		return w.named(t)
	case *types.Struct:
		return w.structure(t)
	case *types.Pointer:
		return "[? " + w.typeOf(t.Elem()) + "]"
	case *types.Slice:
		if types.Identical(t.Elem(), types.Typ[types.Byte]) {
			return "bytes"
		}
		return "[* " + w.typeOf(t.Elem()) + "]"
	case *types.Array:
		if types.Identical(t.Elem(), types.Typ[types.Byte]) {
			return w.once("", fmt.Sprint("bytes", t.Len()), func() string { return fmt.Sprint("bytes .size ", t.Len()) })
		}
	case *types.Basic:
		if name := w.basic(t.Kind()); name != "" {
			return name
		}
	}
	w.failf("the schema has no form for %s", t)
	return "any"
}

func (w *writer) basic(kind types.BasicKind) string {
	switch kind {
	case types.Int32:
		return w.once("", "int32", func() string { return "-2147483648..2147483647" })
	case types.Uint32:
		return w.once("", "uint32", func() string { return "0..4294967295" })
	case types.Int, types.Int64:
		return w.once("", "int64", func() string { return "-9223372036854775808..9223372036854775807" })
	}
	return map[types.BasicKind]string{types.Bool: "bool", types.String: "text", types.Uint64: "uint"}[kind]
}

// once defines a name unless that has been done, and returns it.
func (w *writer) once(comment, name string, value func() string) string {
	if !w.defined[name] {
		w.types.WriteString(w.rule(comment, name, value()))
	}
	return name
}

func (w *writer) named(t *types.Named) string {
	name, comment := ruleName(t.Obj()), w.commentOn(t)
	if w.defined[name] {
		return name
	}
	switch name {
	case "time-duration":
		return w.once("", "nanoseconds", func() string { return w.typeOf(t.Underlying()) })
	case "keymint-param":
		return w.once("A tag's number has the type of its value in the top four bits.", name, w.params)
	case "gatekeeper-token":
		return w.standIn(t, "signedToken", "To give this token to KeyMint, put its timestamp in an array of one.")
	case "keymint-auth-token":
		return w.standIn(t, "tokenFields", "This is Gatekeeper's token, but that the timestamp is in an array of one.")
	}
	if method, _, _ := types.LookupFieldOrMethod(t, true, t.Obj().Pkg(), "MarshalItem"); method != nil {
		w.failf("%s encodes itself: name its stand-in", t)
	}
	if e, closed := w.enumOf(t); len(e.members) > 1 {
		other := ""
		if !closed {
			other = w.typeOf(t.Underlying())
		}
		w.types.WriteString(w.enum(comment, e, other))
		return name
	}
	return w.once(comment, name, func() string { return w.typeOf(t.Underlying()) })
}

// standIn defines a type that is encoded as another of its package.
func (w *writer) standIn(t *types.Named, other, comment string) string {
	return w.once(comment, ruleName(t.Obj()), func() string { return w.typeOf(w.lookup(folderOf(t.Obj()), other).Underlying()) })
}

func (w *writer) structure(t *types.Struct) string {
	var members, lines []string
	commented := false
	for i := range t.NumFields() {
		field := t.Field(i)
		if !field.Exported() {
			continue
		}
		member := kebab(field.Name()) + ": " + w.fieldType(field)
		if reflect.StructTag(t.Tag(i)).Get("ipc") == "appended" {
			member = "? " + member
		}
		line := "  " + member + ","
		if comment := strings.Fields(withoutLinks(w.src.comments[field.Pos()])); len(comment) > 0 {
			line += " ; " + strings.Join(comment, " ")
			commented = true
		}
		members, lines = append(members, member), append(lines, line)
	}
	if len(members) <= 2 && !commented {
		return "[" + strings.Join(members, ", ") + "]"
	}
	return "[\n" + strings.Join(lines, "\n") + "\n]"
}

// fieldType is typeOf, but names the values of an error's kind, which its Go type does not.
func (w *writer) fieldType(field *types.Var) string {
	if folderOf(field) == "ipc" && field.Name() == "Kind" {
		return w.kinds()
	}
	return w.typeOf(field.Type())
}

// ruleName is the type's name after its app's or its package's.
func ruleName(object types.Object) string {
	folder := strings.TrimSuffix(folderOf(object), "/wire")
	switch {
	case folder != callsFolder:
	case object.Name() == "Type", object.Name() == "Result":
		folder = "locksettings"
	default:
		folder = "android"
	}
	return path.Base(folder) + "-" + kebab(object.Name())
}

// kebab turns OSPatchlevel into os-patchlevel.
func kebab(name string) string {
	name = strings.NewReplacer("IDs", "Ids", "MACed", "Maced", "KeyMint", "Keymint").Replace(name)
	name = regexp.MustCompile(`([A-Z])([A-Z][a-z])`).ReplaceAllString(name, "$1-$2")
	return strings.ToLower(regexp.MustCompile(`([a-z0-9])([A-Z])`).ReplaceAllString(name, "$1-$2"))
}

func upperSnake(name string) string {
	return strings.ToUpper(strings.ReplaceAll(kebab(name), "-", "_"))
}

func camel(name string) string { return strings.ToUpper(name[:1]) + name[1:] }
