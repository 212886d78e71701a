package settings

import (
	"fmt"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/swtee/swtee/ipc"
)

const (
	maxChanges    = 100
	maxChangeSize = 2048
)

// Change returns the settings with some values replaced. Each change is KEY=VALUE, with
// the key of a settings file, such as boot.os_patch_level=202606. Text needs no quotes, and
// strongbox takes true or false. A relative path starts in dir.
func (s Settings) Change(dir string, changes ...string) (Settings, error) {
	if len(changes) > maxChanges {
		return s, fmt.Errorf("there are more than %d changes", maxChanges)
	}
	values := map[string]any{}
	for _, change := range changes {
		if err := assign(values, change); err != nil {
			return s, err
		}
	}
	root := (&document{dir: dir}).table("", values)
	return root.settings(s), root.doc.finish()
}

// An assigned value is as a person typed it. Only its key says which type it has.
type assigned string

func assign(values map[string]any, change string) error {
	key, value, ok := strings.Cut(change, "=")
	parts := strings.Split(strings.TrimSpace(key), ".")
	switch {
	case !ok || len(parts) > maxDepth || len(change) > maxChangeSize:
		return ipc.WithHint(fmt.Errorf("%.100q is not KEY=VALUE of at most %d bytes", change, maxChangeSize), "write it like boot.os_patch_level=202606")
	case parts[0] == "app":
		return ipc.WithHint(fmt.Errorf("%.100q: apps can be changed only by a file", change), "use `swtee lab reboot --config FILE`")
	}
	last := len(parts) - 1
	for _, part := range parts[:last] {
		section, ok := values[part].(map[string]any)
		if !ok {
			section = map[string]any{}
			values[part] = section
		}
		values = section
	}
	values[parts[last]] = assigned(strings.TrimSpace(value))
	return nil
}

// readAs reads a value as TOML would, or as it stands if text is wanted.
func readAs[T any](typed assigned) (T, bool) {
	var line map[string]any
	if toml.Unmarshal([]byte("value = "+typed), &line) == nil && len(line) == 1 {
		if value, ok := line["value"].(T); ok {
			return value, true
		}
	}
	value, ok := any(string(typed)).(T)
	return value, ok
}
