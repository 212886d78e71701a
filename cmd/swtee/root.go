package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/outfile"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
)

// cli is what every command shares.
type cli struct {
	stdin          *userfile.Reader
	stdout, stderr io.Writer
	state          string
	json           bool
	running        bool // the arguments were understood
	reported       bool // standard output has a result
}

func (c *cli) root() *cobra.Command {
	root := group("swtee", "Android's trusted execution environment, in userspace")
	root.Long = `swtee runs Gatekeeper, Weaver and KeyMint as trusted apps, rooted in a TPM and
throttled in RPMB. It is a simulator: the host's root can read its memory.

Exit status: 0 done, 1 fault, 2 usage, 3 credential refused, 4 wait or lockout
in force, 5 key needs authentication.`
	root.Example = examples("swtee demo", "swtee serve &", "swtee status")
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentFlags().StringVar(&c.state, "state", "", "state `directory` (default $SWTEE_STATE, else $XDG_STATE_HOME/swtee)")
	root.PersistentFlags().BoolVar(&c.json, "json", false, "report as JSON")
	for _, section := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Run a device:", []*cobra.Command{
			c.demoCommand(), c.serveCommand(), c.runCommand(), c.secureEnvCommand(),
			c.waitCommand(), c.statusCommand(), c.stopCommand(), c.needsFiles(c.resetCommand()),
		}},
		{"Use it as Android does:", []*cobra.Command{c.lockCommand(), c.keyCommand(), c.fingerCommand(), c.rkpCommand()}},
		{"Talk to a trusted app:", []*cobra.Command{c.gatekeeperCommand(), c.weaverCommand(), c.callCommand(), c.schemaCommand(), c.appCommand()}},
		{"Test and inspect:", []*cobra.Command{
			c.labCommand(), c.traceCommand(), c.attestationCommand(), c.policyCommand(), c.conformCommand(),
			c.benchCommand(), c.rpmbCommand(), c.needsFiles(c.tpmCommand()),
		}},
	} {
		root.AddGroup(&cobra.Group{ID: section.title, Title: section.title})
		for _, command := range section.commands {
			command.GroupID = section.title
			root.AddCommand(command)
		}
	}
	root.AddCommand(c.versionCommand(), c.manualCommand())
	c.addCompletionAndProgress(root)
	root.Version = thisBuild().Version
	return root
}

func execute(ctx context.Context, args []string) int {
	c := &cli{stdin: &userfile.Reader{Reader: os.Stdin}, stdout: os.Stdout, stderr: os.Stderr}
	root := c.root()
	root.SetArgs(args)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	if status, ok := errors.AsType[childStatus](err); ok {
		return int(status)
	}
	if !c.running {
		err = usage.Wrap(err)
		c.json = c.json || asksForJSON(args)
	}
	return c.complain(ctx, err, command)
}

// group makes a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{Use: name, Short: short, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2}
	command.RunE = func(command *cobra.Command, args []string) error {
		if len(args) == 0 {
			return command.Help()
		}
		unknown := fmt.Errorf("unknown command %q", args[0])
		if near := command.SuggestionsFor(args[0]); len(near) > 0 {
			return ipc.WithHint(unknown, fmt.Sprintf("did you mean `%s %s`?", command.CommandPath(), near[0]))
		}
		return unknown
	}
	command.AddCommand(commands...)
	for _, member := range commands {
		first, _, _ := strings.Cut(member.Example, "\n")
		command.Example = strings.TrimPrefix(command.Example+"\n"+first, "\n")
	}
	return command
}

// command makes a command. The words of use after the first are its arguments,
// optional if in brackets. The first line of help is the summary.
func (c *cli) command(use, help, example string, run func(ctx context.Context, args []string) error) *cobra.Command {
	words := strings.Fields(use)[1:]
	required := len(words) - strings.Count(use, " [")
	short, _, _ := strings.Cut(help, "\n")
	return &cobra.Command{
		Use: use, Short: short, Long: help, Example: example,
		Args: func(_ *cobra.Command, args []string) error {
			switch {
			case len(args) < required:
				return fmt.Errorf("%s is missing", words[len(args)])
			case len(args) > len(words) && !strings.Contains(use, "..."):
				// Not quoted: it may be a credential in the wrong place.
				return fmt.Errorf("too many arguments: got %d, want at most %d", len(args), len(words))
			}
			return nil
		},
		RunE: func(command *cobra.Command, args []string) error {
			c.running = true
			return run(command.Context(), args)
		},
	}
}

func examples(lines ...string) string { return "  " + strings.Join(lines, "\n  ") }

// dir returns the state directory.
func (c *cli) dir() string {
	home, _ := os.UserHomeDir()
	xdg := os.Getenv("XDG_STATE_HOME")
	switch {
	case c.state != "":
		return c.state
	case os.Getenv("SWTEE_STATE") != "":
		return os.Getenv("SWTEE_STATE")
	case filepath.IsAbs(xdg):
		return filepath.Join(xdg, "swtee")
	}
	return filepath.Join(home, ".local", "state", "swtee")
}

func (c *cli) socket(service string) ipc.Dialer { return deviceclient.Socket(c.dir(), service) }

func (c *cli) ask() terminal.Prompter {
	return terminal.Prompter{In: c.stdin, Out: c.stderr, File: os.Stdin}
}

func (c *cli) device() *deviceclient.Client { return deviceclient.Connect(c.dir()) }

// report prints a result: as JSON with --json, and otherwise as a line of text.
func (c *cli) report(result any, format string, args ...any) error {
	return c.reportWith(result, func(w io.Writer) { fmt.Fprintf(w, format+"\n", args...) })
}

// reportWith is report for longer text, whose tabs line up in columns.
func (c *cli) reportWith(result any, text func(io.Writer)) error {
	c.reported = true
	if c.json {
		encoder := json.NewEncoder(c.stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(result)
	}
	columns := tabwriter.NewWriter(c.stdout, 0, 0, 2, ' ', 0)
	text(columns)
	return columns.Flush()
}

// done reports success where there is nothing more to say.
func (c *cli) done(err error, format string, args ...any) error {
	if err != nil {
		return err
	}
	return c.report(struct {
		Result string `json:"result"`
	}{"ok"}, format, args...)
}

// output gives what fill writes to a file, or for "-" to standard output, and
// gives it nothing if fill fails. With --json, standard output gets it in base64.
func (c *cli) output(path string, perm fs.FileMode, fill func(io.Writer) error) error {
	if path != "-" {
		if err := outfile.Replace(path, perm, fill); err != nil {
			return err
		}
		if c.json {
			return c.done(nil, "")
		}
		return nil
	}
	if !c.json {
		return outfile.Spool(c.stdout, fill)
	}
	data := bytes.NewBuffer([]byte{})
	if err := fill(data); err != nil {
		return err
	}
	return c.report(struct {
		Result string `json:"result"`
		Output []byte `json:"output"`
	}{"ok", data.Bytes()}, "")
}

// outputBytes is output for data that is at hand.
func (c *cli) outputBytes(path string, perm fs.FileMode, data []byte) error {
	return c.output(path, perm, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// withJUnit calls run with the file that --junit names, if it names one. A file
// that cannot be written is reported before anything runs.
func withJUnit(path string, run func(io.Writer) error) error {
	if path == "" {
		return run(io.Discard)
	}
	return outfile.Replace(path, outfile.Shared, run)
}
