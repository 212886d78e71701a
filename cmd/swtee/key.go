package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/attestation"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/host/keystore"
)

type keyCLI struct {
	*cli
	user gatekeeper.UID
}

func (c *cli) keyCommand() *cobra.Command {
	k := &keyCLI{cli: c}
	commands := slices.Concat([]*cobra.Command{
		k.generateCommand(),
		c.command("list", "List a user's keys", examples("swtee key list"), k.list),
		c.command("show ALIAS", "Show what a key is, and who enforces what", examples("swtee key show release"), k.show),
		c.command("delete ALIAS", "Destroy a key", examples("swtee key delete release"), func(ctx context.Context, args []string) error {
			return c.done(k.keystore().Delete(ctx, k.user, args[0]), "key %q is deleted", args[0])
		}),
	}, k.useCommands(), k.certificateCommands())
	return withUser(&k.user, group("key", "Make and use keys, through keystore", commands...))
}

func (k *keyCLI) keystore() *keystore.Client { return keystore.New(k.socket("keystore")) }

func (k *keyCLI) list(ctx context.Context, _ []string) error {
	list, err := keys.List(ctx, k.keystore(), k.user)
	if err != nil {
		return err
	}
	if len(list) == 0 {
		return k.report(list, "user %d has no keys", k.user)
	}
	return k.reportWith(list, func(w io.Writer) {
		fmt.Fprintln(w, "ALIAS\tALGORITHM\tAUTH\tSTATE")
		for _, key := range list {
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", terminal.Printable(key.Alias), key.Kind(), key.Auth, key.State())
		}
	})
}

func (k *keyCLI) show(ctx context.Context, args []string) error {
	key, err := k.keystore().Get(ctx, k.user, args[0])
	if err != nil {
		return err
	}
	chain, err := attestation.Decode(key)
	if err != nil {
		return err
	}
	summary, err := keys.Describe(ctx, k.keystore(), k.user, key)
	if err != nil {
		return err
	}
	enforced := keys.Enforced(key)
	return k.reportWith(struct {
		keys.Summary
		Characteristics map[string][]string `json:"characteristics"`
		Attestation     *attestation.Report `json:"attestation,omitempty"`
	}{summary, enforced, chain.Report}, func(w io.Writer) {
		fmt.Fprintf(w, "alias\t%s\nalgorithm\t%s\nauth\t%s\nstate\t%s\n", terminal.Printable(key.Alias), summary.Kind(), summary.Auth, summary.State())
		for _, level := range key.Characteristics {
			fmt.Fprintf(w, "%v\t%s\n", level.Level, strings.Join(enforced[level.Level.String()], "\n\t"))
		}
		printChain(w, chain)
	})
}
