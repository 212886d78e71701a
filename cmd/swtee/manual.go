package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func (c *cli) manualCommand() *cobra.Command {
	var command *cobra.Command
	command = c.command("manual DIRECTORY", "Write a man page for each command", examples("swtee manual man1"),
		func(_ context.Context, args []string) error { return writeManual(command.Root(), args[0]) })
	command.Hidden = true // it is for packagers
	return command
}

func writeManual(command *cobra.Command, dir string) error {
	name := strings.ReplaceAll(command.CommandPath(), " ", "-")
	var page strings.Builder
	section := func(title, text string) {
		if text != "" {
			fmt.Fprintf(&page, ".SH %s\n%s\n", title, strings.TrimSuffix(text, "\n"))
		}
	}
	fmt.Fprintf(&page, ".TH %s 1 \"\" swtee\n", strings.ToUpper(name))
	section("NAME", roff(name+" - "+command.Short))
	section("SYNOPSIS", roff(command.UseLine()))
	section("DESCRIPTION", roff(command.Long))
	var members, flags strings.Builder
	for _, member := range command.Commands() {
		if member.IsAvailableCommand() {
			fmt.Fprintf(&members, ".TP\n.BR %s (1)\n%s\n", roff(name+"-"+member.Name()), roff(member.Short))
			if err := writeManual(member, dir); err != nil {
				return err
			}
		}
	}
	for _, set := range []*pflag.FlagSet{command.LocalFlags(), command.InheritedFlags()} {
		set.VisitAll(func(flag *pflag.Flag) {
			if !flag.Hidden {
				value, usage := pflag.UnquoteUsage(flag)
				fmt.Fprintf(&flags, ".TP\n\\fB%s\\fP \\fI%s\\fP\n%s\n", roff(flagNames(flag)), roff(value), roff(usage+describeDefault(flag)))
			}
		})
	}
	section("COMMANDS", members.String())
	section("OPTIONS", flags.String())
	if command.Example != "" {
		section("EXAMPLES", ".nf\n"+roff(command.Example)+"\n.fi")
	}
	return os.WriteFile(filepath.Join(dir, name+".1"), []byte(page.String()), 0o644)
}

func flagNames(flag *pflag.Flag) string {
	if flag.Shorthand == "" {
		return "--" + flag.Name
	}
	return "-" + flag.Shorthand + ", --" + flag.Name
}

// describeDefault returns what --help adds to a flag's text.
func describeDefault(flag *pflag.Flag) string {
	bare := *flag
	bare.Usage = ""
	alone := pflag.NewFlagSet("", pflag.ContinueOnError)
	alone.AddFlag(&bare)
	if _, value, ok := strings.Cut(alone.FlagUsages(), "(default "); ok {
		return " (default " + strings.TrimSpace(value)
	}
	return ""
}

func roff(text string) string {
	return strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "\n\n", "\n.PP\n", "\n.", "\n\\&.").Replace(text)
}
