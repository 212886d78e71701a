package main

import (
	"errors"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/tee/throttle"
)

// A decimalFlag is a user or a slot. To pflag's own integers, 010 would be 8.
type decimalFlag int32

func (d *decimalFlag) Type() string   { return "N" }
func (d *decimalFlag) String() string { return strconv.Itoa(int(*d)) }

func (d *decimalFlag) Set(text string) error {
	n, err := strconv.ParseInt(text, 10, 32)
	if err != nil {
		return errors.New("it takes a decimal number that fits in 32 bits")
	}
	*d = decimalFlag(n)
	return nil
}

// A durationFlag takes days and years too.
type durationFlag time.Duration

func (d *durationFlag) Type() string   { return "duration" }
func (d *durationFlag) String() string { return throttle.FormatDuration(time.Duration(*d)) }

func (d *durationFlag) Set(text string) error {
	parsed, err := throttle.ParseDuration(text)
	*d = durationFlag(parsed)
	return err
}

const userHelp = "the user's ID (default 0)"

// withUser gives --user to every command of a group.
func withUser(user *wire.UID, group *cobra.Command) *cobra.Command {
	group.PersistentFlags().Var((*decimalFlag)(user), "user", userHelp)
	return group
}

// ifGiven returns nil in place of the value of a flag that was left out.
func ifGiven[T any](flags *pflag.FlagSet, name string, value T) *T {
	if !flags.Changed(name) {
		return nil
	}
	return &value
}

// userOf returns a command's --user, or 0 if it has no such flag.
func userOf(command *cobra.Command) wire.UID {
	flag := command.Flag("user")
	if flag == nil {
		return 0
	}
	return wire.UID(*flag.Value.(*decimalFlag))
}
