package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/prose"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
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

// A keySummary is a key in a few words.
type keySummary struct {
	Alias     string  `json:"alias"`
	Algorithm string  `json:"algorithm"`
	Auth      string  `json:"auth"`
	Lost      bool    `json:"lost"`
	UsesLeft  *uint32 `json:"uses_left,omitempty"`
}

func summarizeKey(key keystore.Key) keySummary {
	params := key.Params()
	algorithm, _ := wire.TagAlgorithm.Get(params)
	s := keySummary{Alias: key.Alias, Algorithm: algorithm.String(), Auth: describeKeyAuth(params), Lost: key.Lost}
	if curve, ok := wire.TagECCurve.Get(params); ok {
		s.Algorithm += " " + curve.String()
	} else if bits, ok := wire.TagKeySize.Get(params); ok {
		s.Algorithm += fmt.Sprint(" ", bits)
	}
	if limit, ok := wire.TagUsageCountLimit.Get(params); ok {
		s.UsesLeft = new(limit - min(limit, key.Uses))
	}
	return s
}

func describeKeyAuth(params wire.Params) string {
	types, bound := wire.TagUserAuthType.Get(params)
	by := "any"
	switch {
	case !bound:
		return "none"
	case types == authtoken.Password:
		by = "password"
	case types == authtoken.Fingerprint:
		by = "fingerprint"
	}
	if seconds, timed := wire.TagAuthTimeout.Get(params); timed {
		return by + " within " + throttle.FormatDuration(time.Duration(seconds)*time.Second)
	}
	return by + " for each operation"
}

func (s keySummary) state() string {
	switch {
	case s.Lost:
		return "lost for good"
	case s.UsesLeft != nil:
		return prose.Plural(int(*s.UsesLeft), "use") + " left"
	}
	return "ok"
}

func (k *keyCLI) list(ctx context.Context, _ []string) error {
	client := k.keystore()
	aliases, err := client.List(ctx, k.user)
	if err != nil {
		return err
	}
	keys := []keySummary{}
	for _, alias := range aliases {
		key, err := client.Get(ctx, k.user, alias)
		if errors.Is(err, keystore.ErrNotFound) { // deleted meanwhile
			continue
		} else if err != nil {
			return err
		}
		keys = append(keys, summarizeKey(key))
	}
	if len(keys) == 0 {
		return k.report(keys, "user %d has no keys", k.user)
	}
	return k.reportWith(keys, func(w io.Writer) {
		fmt.Fprintln(w, "ALIAS\tALGORITHM\tAUTH\tSTATE")
		for _, key := range keys {
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", prose.Printable(key.Alias), key.Algorithm, key.Auth, key.state())
		}
	})
}

func (k *keyCLI) show(ctx context.Context, args []string) error {
	key, err := k.keystore().Get(ctx, k.user, args[0])
	if err != nil {
		return err
	}
	chain, chainText, err := k.describeChain(key)
	if err != nil {
		return err
	}
	summary, enforced := summarizeKey(key), map[string][]string{}
	for _, level := range key.Characteristics {
		for _, param := range level.Params {
			enforced[level.Level.String()] = append(enforced[level.Level.String()], param.String())
		}
	}
	return k.reportWith(struct {
		keySummary
		Characteristics map[string][]string `json:"characteristics"`
		Attestation     any                 `json:"attestation,omitempty"`
	}{summary, enforced, chain}, func(w io.Writer) {
		fmt.Fprintf(w, "alias\t%s\nalgorithm\t%s\nauth\t%s\nstate\t%s\n", prose.Printable(key.Alias), summary.Algorithm, summary.Auth, summary.state())
		for _, level := range key.Characteristics {
			fmt.Fprintf(w, "%v\t%s\n", level.Level, strings.Join(enforced[level.Level.String()], "\n\t"))
		}
		fmt.Fprint(w, chainText)
	})
}
