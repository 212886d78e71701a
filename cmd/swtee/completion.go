package main

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/cmd/swtee/internal/policy"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/statedir"
)

// completionTimeout is how long a shell waits for a device. If that does not answer,
// or anything else fails, there is nothing to offer and nowhere to say why.
const completionTimeout = 2 * time.Second

// A source lists the values that an argument or a flag may have.
type source func(ctx context.Context, user wire.UID) []string

func oneOf(values ...string) source {
	return func(context.Context, wire.UID) []string { return values }
}

func namesOf[T any](choices map[string]T) source { return oneOf(slices.Sorted(maps.Keys(choices))...) }

// addCompletion has a shell complete a command's first argument and its flags' values.
func (c *cli) addCompletion(command *cobra.Command) {
	path := strings.TrimPrefix(command.CommandPath(), "swtee ")
	takesFiles := strings.Contains(command.Use, "FILE")
	if values := c.argumentValues(path, command.Use); values != nil {
		command.ValidArgsFunction = func(command *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			if len(args) > 0 && !strings.Contains(command.Use, "...") {
				return nil, cobra.ShellCompDirectiveNoFileComp
			}
			offers := offer(command, values, "", typed)
			if takesFiles && len(offers) == 0 {
				return nil, cobra.ShellCompDirectiveDefault
			}
			return offers, cobra.ShellCompDirectiveNoFileComp
		}
	}
	complete := func(flag *pflag.Flag) {
		values := c.flagValues(path, flag.Name)
		if values == nil {
			return
		}
		// This fails only for a flag that has its own completion.
		_ = command.RegisterFlagCompletionFunc(flag.Name, func(command *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
			listed := typed[:strings.LastIndex(typed, ",")+1]
			return offer(command, values, listed, typed), cobra.ShellCompDirectiveNoFileComp
		})
	}
	command.Flags().VisitAll(complete)
	command.PersistentFlags().VisitAll(complete)
}

// offer returns the values that begin as typed, each after the part of a list that is done.
func offer(command *cobra.Command, values source, listed, typed string) (offers []string) {
	ctx, cancel := context.WithTimeout(command.Context(), completionTimeout)
	defer cancel()
	for _, value := range values(ctx, userOf(command)) {
		if strings.HasPrefix(listed+value, typed) && terminal.Printable(value) == value {
			offers = append(offers, listed+value)
		}
	}
	return offers
}

func (c *cli) argumentValues(path, use string) source {
	switch {
	case path == "key generate", path == "key import", path == "finger enroll":
		return oneOf() // a new name, and no file's
	case strings.Contains(use, " ALIAS"):
		return c.aliases
	case strings.Contains(use, " APP"):
		return c.appNames
	case strings.Contains(use, " PORT"):
		return c.ports
	case strings.HasPrefix(path, "finger ") && strings.Contains(use, " NAME"):
		return c.fingers
	case strings.HasPrefix(path, "policy "):
		return oneOf(policy.BuiltInNames()...)
	case strings.HasPrefix(path, "lab ") && strings.Contains(use, "NAME"):
		return c.snapshots
	case path == "app delete":
		return c.removedApps
	}
	return nil
}

func (c *cli) flagValues(path, flag string) source {
	switch path + " --" + flag {
	case "key generate --algorithm":
		return oneOf("3des", "aes", "ec", "ed25519", "hmac", "ml-dsa-65", "ml-dsa-87", "rsa", "x25519")
	case "key import --algorithm":
		return namesOf(keys.SecretAlgorithms())
	case "key import --format":
		return namesOf(keys.SecretFormats())
	case "key sign --padding", "key verify --padding":
		return oneOf("none", "pkcs1", "pss")
	case "key encrypt --padding", "key decrypt --padding":
		return oneOf("none", "oaep", "pkcs1", "pkcs7")
	}
	group, _, _ := strings.Cut(path, " ")
	return map[string]source{
		"key --purpose":    namesOf(keys.Purposes()),
		"key --digest":     namesOf(keys.Digests()),
		"key --mgf-digest": oneOf("sha1", "sha224", "sha256", "sha384", "sha512"),
		"key --mode":       namesOf(keys.Modes()),
		"key --padding":    oneOf("none", "oaep", "pkcs1", "pkcs7", "pss"),
		"key --curve":      oneOf("p224", "p256", "p384", "p521"),
		"key --auth":       oneOf("any", "fingerprint", "none", "password"),
		"key --finger":     c.fingers,
		"lock --type":      oneOf("password", "pattern", "pin"),
		"lab --delete":     c.snapshots,
		"policy --limiter": oneOf("account", "fingerprint", "gatekeeper", "lock", "weaver"),
		"serve --clock":    oneOf("manual", "real"),
		"run --clock":      oneOf("manual", "real"),
	}[group+" --"+flag]
}

func (c *cli) aliases(ctx context.Context, user wire.UID) []string {
	aliases, _ := (&keyCLI{cli: c}).keystore().List(ctx, user)
	return aliases
}

func (c *cli) fingers(ctx context.Context, user wire.UID) []string {
	fingers, _ := c.sensor().List(ctx, user)
	return fingers.Names
}

func (c *cli) appNames(ctx context.Context, _ wire.UID) (names []string) {
	status, _ := c.device().Status(ctx)
	for _, app := range status.Apps {
		names = append(names, app.Name)
	}
	return names
}

func (c *cli) removedApps(ctx context.Context, _ wire.UID) (uuids []string) {
	apps, _ := c.device().AppFiles(ctx)
	for _, app := range apps {
		if app.Name == "" {
			uuids = append(uuids, app.UUID.String())
		}
	}
	return uuids
}

func (c *cli) ports(context.Context, wire.UID) (ports []string) {
	entries, _ := os.ReadDir(filepath.Dir(control.SocketPath(c.dir(), "any")))
	for _, entry := range entries {
		if port, ok := strings.CutSuffix(entry.Name(), ".sock"); ok {
			ports = append(ports, port)
		}
	}
	return ports
}

func (c *cli) snapshots(context.Context, wire.UID) (names []string) {
	entries, _ := os.ReadDir(filepath.Join(c.dir(), statedir.SnapshotsDir))
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") {
			names = append(names, entry.Name())
		}
	}
	return names
}
