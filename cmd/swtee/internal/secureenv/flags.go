package secureenv

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
)

// ParseFlags sets flags from a command line in the style of Cuttlefish's launcher: a
// flag has one dash or two. Since the launcher gains flags over time, those that are
// not known are left out, and their names are returned.
func ParseFlags(flags *pflag.FlagSet, args []string) (ignored []string, _ error) {
	for len(args) > 0 {
		word := args[0]
		args = args[1:]
		if !strings.HasPrefix(word, "-") {
			return nil, fmt.Errorf("%.64q is not a flag", word)
		}
		name, value, hasValue := strings.Cut(strings.TrimPrefix(word[1:], "-"), "=")
		flag := flags.Lookup(name)
		if flag == nil && len(name) == 1 {
			flag = flags.ShorthandLookup(name)
		}
		switch {
		case flag == nil:
			ignored = append(ignored, name)
			if !hasValue && len(args) > 0 && !strings.HasPrefix(args[0], "-") {
				args = args[1:] // its value
			}
			continue
		case hasValue:
		case flag.NoOptDefVal != "":
			value = flag.NoOptDefVal
		case len(args) == 0:
			return nil, fmt.Errorf("--%s needs a value", flag.Name)
		default:
			value, args = args[0], args[1:]
		}
		if err := flags.Set(flag.Name, value); err != nil {
			return nil, err
		}
	}
	return ignored, nil
}

// FlagsFromEnvironment sets each flag that the command line did not from the
// environment: --owner-password-file from $SWTEE_OWNER_PASSWORD_FILE. The launcher
// passes on its environment, but no flag of ours.
func FlagsFromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := "SWTEE_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		value := os.Getenv(variable)
		if flag.Changed || value == "" || err != nil {
			return
		}
		if flag.Value.Set(value) == nil {
			return
		}
		takes := "a number"
		if flag.Value.Type() == "bool" {
			takes = "1 or 0"
		}
		err = fmt.Errorf("$%s takes %s, not %.64q", variable, takes, value)
	})
	return err
}
