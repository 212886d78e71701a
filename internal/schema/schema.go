// Package schema holds the CDDL (RFC 8610) of every socket's messages, and looks
// names up in it.
//
// The text is made from the Go types by `go generate`, and a test fails if it is
// behind them. It is embedded as it is, so it costs a process nothing until it is read.
package schema

import (
	_ "embed" // for the text
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

//go:generate go run ./generate

//go:embed schema.cddl
var text string

// Text returns the schema of all sockets.
func Text() string { return text }

// A rule is one definition. In the text an empty line ends each, but for the
// constants, which take one line each.
type rule struct {
	name, value string // the value is without comments
	source      string
}

// parse returns the text's opening comment and its rules, in order.
func parse() (preface string, rules []rule) {
	preface, rest, _ := strings.Cut(text, "\n\n")
	var comment string
	for line := range strings.Lines(rest) {
		code, _, _ := strings.Cut(line, ";")
		name, value, defines := strings.Cut(code, " = ")
		switch {
		case line == "\n" || strings.HasPrefix(line, ";"):
			comment += line
		case defines:
			rules = append(rules, rule{name, strings.TrimSpace(value), comment + line})
			comment = ""
		default:
			last := &rules[len(rules)-1]
			last.value += " " + strings.TrimSpace(code)
			last.source += line
		}
	}
	return preface, rules
}

// Of returns the part of the schema that one socket needs.
func Of(service string) (string, error) {
	preface, rules := parse()
	root := service + "-message"
	first := slices.IndexFunc(rules, func(r rule) bool { return r.name == root })
	if first < 0 {
		services := strings.ReplaceAll(strings.ReplaceAll(rules[0].value, "-message", ""), " /", ",")
		return "", fmt.Errorf("there is no schema for %.64q, only for %s", service, services)
	}
	values := map[string]string{}
	for _, r := range rules {
		values[r.name] = r.value
	}
	needed, word := map[string]bool{}, regexp.MustCompile(`[\w-]+`)
	for names := []string{root}; len(names) > 0; names = names[1:] {
		if name := names[0]; !needed[name] {
			needed[name] = true
			names = append(names, word.FindAllString(values[name], -1)...)
		}
	}
	var part strings.Builder
	part.WriteString(preface + "\n" + rules[first].source) // CDDL's first rule is its root
	for i, r := range rules {
		if needed[r.name] && i != first {
			part.WriteString(r.source)
		}
	}
	return part.String(), nil
}

// number returns the constant of that name, in upper or lower case.
func number(rules []rule, name string) (int64, bool) {
	for _, r := range rules {
		if strings.EqualFold(r.name, name) {
			value, err := strconv.ParseInt(r.value, 10, 64)
			return value, err == nil
		}
	}
	return 0, false
}

// ErrorCode reads the name or the number of one of a service's errors. A number
// need not have a name, since vendors have their own, but zero is no error.
func ErrorCode(service, code string) (int32, bool) {
	if value, err := strconv.ParseInt(code, 10, 32); err == nil {
		return int32(value), value != 0
	}
	_, rules := parse()
	value, ok := number(rules, service+"-error-"+code)
	return int32(value), ok
}

// IsKind reports whether swtee has an error of that kind, such as "storage.full".
func IsKind(kind string) bool {
	return strings.Contains(text, " = "+strconv.Quote(kind)+"\n") && strings.Contains(kind, ".")
}
