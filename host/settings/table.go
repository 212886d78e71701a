package settings

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

// A document is a TOML file being read. It keeps the first mistake, so that the
// code which reads it can be a plain list of keys.
type document struct {
	name    string         // empty for changes, which are in no file
	dir     string         // where a relative path starts
	lines   map[string]int // by dotted path
	tables  []*table
	mistake error
}

// A table hands out its values by type, and notes which keys were asked for.
type table struct {
	doc    *document
	path   string
	values map[string]any
	known  []string
}

func mistakeAt(name string, line int, message string) error {
	if name != "" {
		message = fmt.Sprintf("%s: line %d: %s", name, line, message)
	}
	return ipc.WithHint(errors.New(message), "the manual's page cli.md lists the settings")
}

func parse(name string, data []byte) (*table, error) {
	text, err := userfile.Text(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	text = plainSpaces(text)
	if err := checkShape(name, text); err != nil {
		return nil, err
	}
	var values map[string]any
	if err := toml.Unmarshal([]byte(text), &values); err != nil {
		message := strings.TrimPrefix(err.Error(), "toml: ")
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, column := syntax.Position()
			return nil, mistakeAt(name, line, nameCharacter(message, text, line, column))
		}
		return nil, fmt.Errorf("%s: %s", name, message)
	}
	doc := &document{name: name, dir: filepath.Dir(name), lines: keyLines([]byte(text))}
	return doc.table("", values), nil
}

// keyLines finds the line on which each table and key first appears.
func keyLines(text []byte) map[string]int {
	lines, arrays := map[string]int{}, map[string]int{}
	var parser unstable.Parser
	var section string
	for parser.Reset(text); parser.NextExpression(); {
		expression, path, line := parser.Expression(), "", 0
		if expression.Kind == unstable.KeyValue {
			path = section
		}
		for keys := expression.Key(); keys.Next(); {
			path, line = join(path, string(keys.Node().Data)), parser.Shape(keys.Node().Raw).Start.Line
			if lines[path] == 0 {
				lines[path] = line
			}
		}
		if expression.Kind == unstable.ArrayTable {
			arrays[path]++
			path = join(path, fmt.Sprint(arrays[path]))
			lines[path] = line
		}
		if expression.Kind != unstable.KeyValue {
			section = path
		}
	}
	return lines
}

func join(path, key string) string { return strings.Trim(path+"."+key, ".") }

func (d *document) table(path string, values map[string]any) *table {
	t := &table{doc: d, path: path, values: values}
	d.tables = append(d.tables, t)
	return t
}

// finish returns the first unknown key, which may well explain any other mistake.
func (d *document) finish() error {
	for _, t := range d.tables {
		for _, key := range slices.Sorted(maps.Keys(t.values)) {
			if !slices.Contains(t.known, key) {
				d.mistake = nil
				t.failf(key, "unknown key; %s", t.describeKeys())
				return d.mistake
			}
		}
	}
	return d.mistake
}

func (t *table) describeKeys() string {
	if len(t.known) == 0 {
		return "this section has none"
	}
	return "the keys here are " + strings.Join(t.known, ", ")
}

// failf reports a mistake in a key's value, or in the table if key is empty.
func (t *table) failf(key, format string, args ...any) {
	if t.doc.mistake != nil {
		return
	}
	path := join(t.path, key)
	near := path
	for t.doc.lines[near] == 0 && near != "" { // the keys of an inline table share its line
		near = near[:max(0, strings.LastIndex(near, "."))]
	}
	message := fmt.Sprintf(format, args...)
	if path != "" {
		message = fmt.Sprintf("%.100s: %s", path, message)
	}
	t.doc.mistake = mistakeAt(t.doc.name, max(1, t.doc.lines[near]), message)
}

func (t *table) has(key string) bool { return t.values[key] != nil }

// get returns a key's value if it is there and is a T, which kind describes.
func get[T any](t *table, key, kind string) (T, bool) {
	t.known = append(t.known, key)
	value, ok := t.values[key].(T)
	if typed, isChange := t.values[key].(assigned); isChange {
		value, ok = readAs[T](typed)
	}
	if !ok && t.has(key) {
		t.failf(key, "must be %s", kind)
	}
	return value, ok
}

func list[T any](t *table, key, kind string) (elements []T) {
	values, _ := get[[]any](t, key, kind)
	for _, value := range values {
		element, ok := value.(T)
		if !ok {
			t.failf(key, "must be %s", kind)
		}
		elements = append(elements, element)
	}
	return elements
}

// section returns an empty table for one that is absent.
func (t *table) section(key string) *table {
	values, _ := get[map[string]any](t, key, "a table, ["+key+"]")
	return t.doc.table(join(t.path, key), values)
}

func (t *table) sections(key string) (tables []*table) {
	for i, values := range list[map[string]any](t, key, "tables, each headed [["+key+"]]") {
		tables = append(tables, t.doc.table(join(key, fmt.Sprint(i+1)), values))
	}
	return tables
}

func (t *table) flag(key string, otherwise bool) bool {
	if value, ok := get[bool](t, key, "true or false"); ok {
		return value
	}
	return otherwise
}

func (t *table) number(key string, low, high uint32, into *uint32) {
	kind := fmt.Sprintf("a whole number from %d to %d", low, high)
	if value, ok := get[int64](t, key, kind); ok {
		if value < int64(low) || value > int64(high) {
			t.failf(key, "must be %s", kind)
		}
		*into = uint32(value)
	}
}

// text passes a key's text, if it is there, to read.
func (t *table) text(key, example string, read func(string) error) {
	if value, ok := get[string](t, key, fmt.Sprintf("text in quotes, such as %q", example)); ok {
		if err := read(value); err != nil {
			t.failf(key, "%v", err)
		}
	}
}

// choice returns the index of the key's value among the options, or else index.
func (t *table) choice(key string, index int, options ...string) int {
	t.text(key, options[0], func(value string) error {
		if index = slices.Index(options, value); index < 0 {
			return fmt.Errorf("must be one of %s, not %.64q", strings.Join(options, ", "), value)
		}
		return nil
	})
	return index
}

// either is a choice between the names of false and true.
func (t *table) either(key string, otherwise bool, no, yes string) bool {
	if index := t.choice(key, -1, no, yes); index >= 0 {
		return index == 1
	}
	return otherwise
}
