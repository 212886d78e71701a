package schema

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Names gives the numbers of the names that a person may write in a request.
type Names struct {
	service string
	rules   []rule
}

// NamesFor returns the names of one socket's wire.
func NamesFor(service string) Names {
	if service == "strongbox" {
		service = "keymint"
	}
	_, rules := parse()
	return Names{service, rules}
}

// Op returns an operation's code.
func (n Names) Op(name string) (int64, error) {
	prefix := n.service + "-op-"
	if code, ok := number(n.rules, prefix+name); ok {
		return code, nil
	}
	var ops []string
	for _, r := range n.rules {
		if op, ok := strings.CutPrefix(r.name, prefix); ok {
			ops = append(ops, op)
		}
	}
	if ops == nil {
		return 0, fmt.Errorf("the operation's number, since the schema has no port %.64q", n.service)
	}
	return 0, fmt.Errorf("an operation of %s (%s)", n.service, strings.Join(ops, ", "))
}

// Value returns the number of a tag or of an enum's member. If it follows a tag,
// that decides between enums. Otherwise a name that has several numbers must be
// given as in the schema, or by its end: digest-NONE.
func (n Names) Value(name string, tag int64) (int64, error) {
	if value, ok := number(n.rules, n.enumOf(tag)+"-"+name); ok {
		return value, nil
	}
	if value, ok := number(n.rules, "keymint-tag-"+name); ok {
		return value, nil
	}
	var found []string
	values := map[int64]bool{}
	var value int64
	for _, r := range n.rules {
		named := strings.HasSuffix(strings.ToLower("-"+r.name), strings.ToLower("-"+name))
		if v, err := strconv.ParseInt(r.value, 10, 64); err == nil && named && !strings.Contains(r.name, "-op-") {
			found, value, values[v] = append(found, r.name), v, true
		}
	}
	switch len(values) {
	case 0:
		return 0, fmt.Errorf("a value, or a name from `swtee schema`")
	case 1:
		return value, nil
	}
	return 0, fmt.Errorf("one of %s", strings.Join(found, ", "))
}

// enumOf returns the type of a tag's values.
func (n Names) enumOf(tag int64) string {
	for _, r := range n.rules {
		if name, ok := strings.CutPrefix(r.name, "keymint-tag-"); ok && r.value == strconv.FormatInt(tag, 10) {
			param := regexp.MustCompile(`\[tag: keymint-tag-` + name + `, value: ([\w-]+)\]`)
			if match := param.FindStringSubmatch(text); match != nil {
				return match[1]
			}
		}
	}
	return ""
}
