// Package usage marks an error as a mistake in what a person typed. The command
// ends with exit status 2 for those, whichever package noticed the mistake.
package usage

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

type mistake struct{ error }

func (m mistake) Unwrap() error { return m.error }

// Wrap marks err, which must not be nil, as a mistake.
func Wrap(err error) error { return mistake{err} }

// Errorf makes a mistake as [fmt.Errorf] makes an error.
func Errorf(format string, args ...any) error { return mistake{fmt.Errorf(format, args...)} }

// Is reports whether err is, or wraps, a mistake.
func Is(err error) bool {
	_, ok := errors.AsType[mistake](err)
	return ok
}

// Choose returns the choice that a flag's value names, in upper or lower case.
// For any other value it returns a mistake that lists the names.
func Choose[T any](flag, value string, choices map[string]T) (T, error) {
	choice, ok := choices[strings.ToLower(value)]
	if !ok {
		return choice, Errorf("--%s takes one of %s, not %.64q", flag, strings.Join(slices.Sorted(maps.Keys(choices)), ", "), value)
	}
	return choice, nil
}
