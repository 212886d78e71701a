package device

import (
	"context"
	"fmt"
	"slices"

	"github.com/swtee/swtee/host/settings"
	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
)

// listAppFiles describes what each app keeps in secure storage: first the running
// apps, and then those whose files have outlived them.
func listAppFiles(ctx context.Context, b *boot, own []settings.App) ([]control.AppFiles, error) {
	usage, err := ipc.Call(ctx, b.storageAdmin, boardwire.UsageRequest{})
	if err != nil {
		return nil, err
	}
	var list []control.AppFiles
	for _, owner := range owners(b) {
		entry := control.AppFiles{Name: owner.Name, UUID: owner.UUID}
		if i := slices.IndexFunc(usage, func(u securestorage.Usage) bool { return u.Owner == owner.UUID }); i >= 0 {
			entry.Files, entry.Bytes = usage[i].Files, usage[i].Bytes
			usage = slices.Delete(usage, i, i+1)
		}
		if i := slices.IndexFunc(own, func(app settings.App) bool { return app.UUID == owner.UUID }); i >= 0 {
			entry.Quota = own[i].Storage
		}
		list = append(list, entry)
	}
	for _, left := range usage {
		list = append(list, control.AppFiles{UUID: left.Owner, Files: left.Files, Bytes: left.Bytes})
	}
	return list, nil
}

func owners(b *boot) []ipc.Identity {
	all := []ipc.Identity{boardwire.Platform()}
	for _, app := range b.apps.statuses() {
		all = append(all, ipc.Identity{Name: app.Name, UUID: app.UUID})
	}
	return all
}

// deleteAppFiles removes the files of an app that is no longer in the settings.
func deleteAppFiles(ctx context.Context, b *boot, uuid ipc.UUID) error {
	list, err := listAppFiles(ctx, b, nil)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(list, func(app control.AppFiles) bool { return app.UUID == uuid })
	switch {
	case i < 0:
		return ipc.WithHint(fmt.Errorf("app %s has no files", uuid), "`swtee app list` shows the apps that have")
	case isBuiltIn(uuid):
		return ipc.WithHint(fmt.Errorf("%s is a built-in app's UUID", uuid), "only the files of an app of your own can be deleted")
	case list[i].Name != "":
		return ipc.WithHint(fmt.Errorf("the app %s is running", list[i].Name), "start the device without its [[app]] first")
	}
	_, err = ipc.Call(ctx, b.storageAdmin, boardwire.DeleteAppRequest{UUID: uuid})
	return err
}
