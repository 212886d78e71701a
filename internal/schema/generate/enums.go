package main

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/constant"
	"go/types"
	"slices"
	"strconv"
	"strings"
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// An enum is a set of named constants.
type enum struct {
	name    string // in the schema
	class   string // in Python
	members []member
}

// A member's value is a decimal number or quoted text.
type member struct{ name, value string }

// constants spells a rule for each member.
func (w *writer) constants(e enum) string {
	w.enums = append(w.enums, e)
	var text strings.Builder
	for _, m := range e.members {
		text.WriteString(w.rule("", e.name+"-"+m.name, m.value)[1:])
	}
	return text.String()
}

// enum spells a choice of the members, and of any other value of a type unless that is "".
func (w *writer) enum(comment string, e enum, other string) string {
	var names []string
	for _, m := range e.members {
		names = append(names, e.name+"-"+m.name)
	}
	if other != "" {
		names = append(names, other)
	}
	return w.rule(comment, e.name, choice(names)) + w.constants(e)
}

// declared returns a package's constants in the order of its source.
func declared(pkg *types.Package) (constants []*types.Const) {
	for _, name := range pkg.Scope().Names() {
		if c, ok := pkg.Scope().Lookup(name).(*types.Const); ok && c.Exported() {
			constants = append(constants, c)
		}
	}
	slices.SortFunc(constants, func(a, b *types.Const) int { return cmp.Compare(a.Pos(), b.Pos()) })
	return constants
}

// enumOf collects a type's constants. It is closed if the wire takes no other value.
func (w *writer) enumOf(t *types.Named) (e enum, closed bool) {
	e = enum{name: ruleName(t.Obj()), class: t.Obj().Name()}
	aosp := w.aospNames(t)
	for _, c := range declared(t.Obj().Pkg()) {
		if !types.Identical(c.Type(), t) {
			continue
		}
		value := c.Val().ExactString()
		name := cmp.Or(aosp[value], upperSnake(strings.TrimPrefix(c.Name(), t.Obj().Name())))
		if e.name == "gatekeeper-error" {
			code, _ := constant.Int64Val(c.Val())
			name = gatekeeper.Dialect().Refuse(gatekeeper.Error(code)).Name
		}
		e.members = append(e.members, member{name, value})
	}
	if e.name == "gatekeeper-error" {
		e.members = append(e.members, statusOf(gatekeeper.Dialect(), &throttle.WaitError{Left: time.Second}))
	}
	return e, len(aosp) > 0 && t.Obj().Name() != "Error"
}

// aospNames reads a type's table of names, such as digestNames, if it has one.
func (w *writer) aospNames(t *types.Named) map[string]string {
	names := map[string]string{}
	inspect(w.src, folderOf(t.Obj()), func(spec *ast.ValueSpec) {
		if !strings.HasSuffix(spec.Names[0].Name, "Names") {
			return
		}
		for node := range ast.Preorder(spec) {
			if pair, ok := node.(*ast.KeyValueExpr); ok && types.Identical(w.src.info.TypeOf(pair.Key), t) {
				names[w.src.info.Types[pair.Key].Value.ExactString()] = constant.StringVal(w.src.info.Types[pair.Value].Value)
			}
		}
	})
	return names
}

func statusOf(dialect ipc.Dialect, err error) member {
	refusal := dialect.Refuse(err)
	return member{refusal.Name, strconv.FormatInt(refusal.Status, 10)}
}

func weaverErrors() (members []member) {
	for _, err := range []error{weaver.ErrFailed, &throttle.WrongError{}, &throttle.WaitError{}} {
		members = append(members, statusOf(weaver.Dialect(), err))
	}
	return members
}

func (w *writer) kinds() string {
	e := enum{name: "kind"}
	if !w.defined[e.name] {
		for _, kind := range w.src.kinds() {
			e.members = append(e.members, member{strings.ReplaceAll(strings.Trim(kind, `"`), ".", "-"), kind})
		}
		w.types.WriteString(w.enum("An error need not have a kind, and an app of your own has kinds of its own.", e, "text"))
	}
	return e.name
}

// params spells KeyMint's parameters: each tag, with the type of its value.
func (w *writer) params() string {
	tags := enum{name: "keymint-tag", class: "Tag"}
	var names []string
	var rules strings.Builder
	for _, c := range declared(w.src.checked["apps/keymint/wire"]) {
		t, ok := c.Type().(*types.Named)
		if !ok || !strings.HasSuffix(t.Obj().Name(), "Tag") {
			continue
		}
		value := map[string]string{"FlagTag": "true", "BytesTag": "bytes"}[t.Obj().Name()]
		if value == "" {
			value = w.typeOf(t.TypeArgs().At(0))
		}
		number, _ := constant.Int64Val(c.Val())
		name := keymint.Tag(number).String()
		tags.members = append(tags.members, member{name, c.Val().ExactString()})
		names = append(names, "keymint-param-"+name)
		rules.WriteString(w.rule("", "keymint-param-"+name, fmt.Sprintf("[tag: keymint-tag-%s, value: %s]", name, value))[1:])
	}
	w.types.WriteString("\n" + w.constants(tags) + "\n" + rules.String())
	return choice(names)
}
