package main

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/ipc"
)

func (c *cli) appCommand() *cobra.Command {
	var yes bool
	remove := c.command("delete UUID", `Delete the files of an app that is no longer in the settings

They stay in secure storage until then, so that the app finds them if it comes back.`,
		examples("swtee app delete 5b0c7a1e-3f44-4d0b-9c2e-81d6a7f09b53"),
		func(ctx context.Context, args []string) error { return c.deleteApp(ctx, args[0], yes) })
	remove.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	return group("app", "See what trusted apps keep in secure storage",
		c.command("list", "Show each app's files and quota, and the files that removed apps left", examples("swtee app list"), c.listApps),
		remove)
}

func (c *cli) listApps(ctx context.Context, _ []string) error {
	apps, err := c.device().AppFiles(ctx)
	if err != nil {
		return err
	}
	return c.reportWith(apps, func(w io.Writer) {
		fmt.Fprintln(w, "APP\tUUID\tFILES\tBYTES\tQUOTA")
		for _, app := range apps {
			quota := "none"
			if app.Quota > 0 {
				quota = fmt.Sprint(app.Quota)
			}
			fmt.Fprintf(w, "%s\t%s\t%d\t%d\t%s\n", cmp.Or(app.Name, "(removed)"), app.UUID, app.Files, app.Bytes, quota)
		}
	})
}

func (c *cli) deleteApp(ctx context.Context, name string, yes bool) error {
	var uuid ipc.UUID
	if err := uuid.UnmarshalText([]byte(name)); err != nil {
		return usage.Wrap(ipc.WithHint(err, "`swtee app list` shows the UUIDs"))
	}
	if !yes {
		if err := c.ask().Confirm(ctx, fmt.Sprintf("Destroy every file of app %s?", uuid)); err != nil {
			return err
		}
	}
	return c.done(c.device().DeleteAppFiles(ctx, uuid), "the files of app %s are deleted", uuid)
}
