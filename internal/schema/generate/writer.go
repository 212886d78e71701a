package main

import (
	"cmp"
	"fmt"
	"go/types"
	"strconv"
	"strings"
)

const preface = `; The messages of swtee's sockets, in CDDL (RFC 8610). Made from the Go types; do not edit.
;
; On a socket each message follows its length, which is 32 bits and big-endian.
; The labels in an array are for the reader, and do not travel. [? x] is an option.
; A later release may append fields to the replies of the control port and of the
; other sockets that refuse with an ipc-error, so ignore those that you do not know.
`

// A writer collects CDDL. It keeps to decimal numbers and labelled members, which
// every parser takes.
type writer struct {
	src *source

	messages, types strings.Builder
	defined         map[string]bool
	enums           []enum
	err             error // the first
}

func (w *writer) text() string { return preface + w.messages.String() + w.types.String() }

func (w *writer) failf(format string, args ...any) {
	w.err = cmp.Or(w.err, fmt.Errorf(format, args...))
}

// rule spells a definition, which must be the only one of its name.
func (w *writer) rule(comment, name, value string) string {
	if w.defined[name] {
		w.failf("two rules are called %s", name)
	}
	w.defined[name] = true
	var text strings.Builder
	for line := range strings.Lines(withoutLinks(comment)) {
		text.WriteString(strings.TrimSpace("; "+line) + "\n")
	}
	return "\n" + text.String() + name + " = " + value + "\n"
}

func withoutLinks(comment string) string {
	return strings.NewReplacer("[*", "", "[", "", "]", "").Replace(comment)
}

func choice(names []string) string { return strings.Join(names, "\n  / ") }

func (w *writer) schema(services []service) {
	var roots []string
	for _, s := range services {
		roots = append(roots, s.name+"-message")
	}
	w.messages.WriteString(w.rule("", "message", choice(append(roots, "strongbox-message"))))
	w.messages.WriteString(w.rule("run/strongbox.sock has KeyMint's operations, but for signCertificates.", "strongbox-message", "keymint-message"))
	for _, s := range services {
		w.service(s)
	}
}

func (w *writer) service(s service) {
	var requests, replies []string
	var ops strings.Builder
	codes := enum{name: s.name + "-op", class: camel(s.name) + "Op"}
	add := func(name string, code int64, comment, request, reply string) {
		codes.members = append(codes.members, member{name, strconv.FormatInt(code, 10)})
		label := fmt.Sprintf("op: %s-op-%s", s.name, name)
		result := fmt.Sprintf("[%s, body: %s]", label, reply)
		if w.src.dialectSets(s, "Optional") {
			result = "[some: " + result + "]"
		}
		name = s.name + "-" + name
		requests, replies = append(requests, name+"-call"), append(replies, name+"-answer")
		ops.WriteString(w.rule(comment, name+"-call", fmt.Sprintf("[%s, body: %s]", label, request)))
		ops.WriteString(w.rule("", name+"-answer", "[status: 0, result: "+result+"]")[1:])
	}
	for _, o := range s.ops {
		add(o.name, o.code, w.commentOn(o.request), w.typeOf(o.request.Underlying()), w.typeOf(o.reply))
	}
	if w.src.dialectSets(s, "Vague") {
		add("getCause", 0x1fff, "Asks why this connection's latest call was refused.", "[]", "[cause: text, remedy: text]")
	}
	w.messages.WriteString(w.rule("run/"+s.name+".sock", s.name+"-message", s.name+"-request / "+s.name+"-reply"))
	w.messages.WriteString(w.rule("", s.name+"-request", choice(requests)))
	w.messages.WriteString(w.rule("", s.name+"-reply", choice(append(replies, s.name+"-refusal"))))
	w.messages.WriteString(w.refusal(s))
	w.messages.WriteString("\n" + w.constants(codes) + ops.String())
}

// refusal spells what a service's dialect makes of an error. That is code and not a
// type, so the tests hold each of these against a device's real refusals.
func (w *writer) refusal(s service) string {
	name := s.name + "-refusal"
	switch {
	case s.name == "keymint":
		return w.rule("", name, fmt.Sprintf("[status: %s, result: []]", w.typeOf(w.lookup(s.folder, "Error"))))
	case s.name == "gatekeeper":
		return w.rule("", name, "gatekeeper-failure / gatekeeper-wait") +
			w.rule("A wrong password that starts no wait is a GENERAL_FAILURE.", "gatekeeper-failure",
				fmt.Sprintf("[status: -1, code: %s]", w.typeOf(w.lookup(s.folder, "Error")))) +
			w.rule("", "gatekeeper-wait", "[status: gatekeeper-error-RETRY_TIMEOUT, milliseconds: uint]")
	case s.name == "weaver":
		errors := enum{name: "weaver-error", class: "WeaverError", members: weaverErrors()}
		return w.rule("After FAILED the number is 1. Otherwise it is the wait, in milliseconds.", name, "[status: weaver-error, number: uint]") +
			w.enum("", errors, "")
	case s.name == "keystore":
		return w.rule("Only an op that names an app, or its operation, gets a response code.", name,
			fmt.Sprintf("[status: 1 / %s, detail: %s]", w.typeOf(w.lookup(s.folder, "ResponseCode")), w.typeOf(w.lookup(s.folder, "refusal"))))
	case s.folder == callsFolder:
		return w.rule("", name, fmt.Sprintf("[status: 1, detail: %s]", w.typeOf(w.lookup(s.folder, "refusal"))))
	case w.src.dialectSets(s, "Refuse"):
		w.failf("%s has a dialect of its own: describe its refusals", s.name)
	}
	return w.rule("", name, fmt.Sprintf("[status: 1, detail: %s]", w.typeOf(w.lookup("ipc", "Error"))))
}

func (w *writer) lookup(folder, name string) types.Type {
	pkg, err := w.src.Import(module + folder)
	if err != nil || pkg.Scope().Lookup(name) == nil {
		w.failf("%s has no type %s: %v", folder, name, err)
		return types.Typ[types.Bool]
	}
	return pkg.Scope().Lookup(name).Type()
}

func (w *writer) commentOn(t types.Type) string {
	if named, ok := t.(*types.Named); ok {
		return w.src.comments[named.Obj().Pos()]
	}
	return ""
}
