// Package remedy adds to an error what a person can do about it. The command
// prints that as the hint under the error.
package remedy

import (
	"fmt"

	"github.com/swtee/swtee/ipc"
)

// With replaces the remedy of err, which must not be nil. Like [ipc.AsError], it
// keeps only the text and the kind of err.
func With(err error, format string, args ...any) error {
	flat := ipc.AsError(err)
	flat.Remedy = fmt.Sprintf(format, args...)
	return flat
}
