package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/testenv"
)

// hoarder writes files at each start, until storage refuses one.
const hoarder = `package main

import (
	"context"
	"fmt"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
)

func main() {
	manifest := tee.Manifest{Name: "hoarder", UUID: ipc.MustUUID("` + hoarderUUID + `")}
	tee.Main(tee.App{Manifest: manifest, Start: func(ctx context.Context, env *tee.Env) error {
		files := securestorage.NewClient(env.Bus)
		for i := 0; files.Write(ctx, fmt.Sprint("file", i), nil) == nil; i++ {
		}
		return nil
	}})
}`

const hoarderUUID = "5b0c7a1e-3f44-4d0b-9c2e-81d6a7f09b53"

func TestAnAppKeepsToItsQuotaAndItsFilesCanBeDeletedOnceItIsGone(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	dir := outsideModule(t, map[string]string{
		"main.go":    hoarder,
		"swtee.toml": "[[app]]\npath = 'hoarder'\nstorage = '2KiB'\nuuid = '" + hoarderUUID + "'\n",
	})
	check(t, goBuild(dir, "hoarder"))
	state := filepath.Join(dir, "state")
	swtee := func(args ...string) (string, error) {
		command := exec.Command(binary, args...)
		command.Env = append(os.Environ(), "SWTEE_STATE="+state)
		out, err := command.CombinedOutput()
		return string(out), err
	}
	hoard := func() device.AppFiles {
		var apps []device.AppFiles
		check(t, json.Unmarshal([]byte(must(swtee("app", "list", "--json"))(t)), &apps))
		apps = slices.DeleteFunc(apps, func(app device.AppFiles) bool { return app.UUID.String() != hoarderUUID })
		return append(apps, device.AppFiles{})[0]
	}
	refused := func(uuid, why string) {
		t.Helper()
		if out, err := swtee("app", "delete", "--yes", uuid); err == nil || !strings.Contains(out, why) {
			t.Errorf("deleting %s: %v\n%s", uuid, err, out)
		}
	}

	first := serve(t, state, "--config", filepath.Join(dir, "swtee.toml"))
	if got := hoard(); got.Name != "hoarder" || got.Files != 8 || got.Bytes != 2048 || got.Quota != 2048 {
		t.Errorf("got %+v", got)
	}
	refused(hoarderUUID, "is running")
	check(t, first.end(syscall.SIGTERM))

	serve(t, state)
	if got := hoard(); got.Name != "" || got.Files != 8 {
		t.Errorf("once it is removed: %+v", got)
	}
	refused("38ba0cdc-df0e-11e4-9869-233fb6ae4795", "built-in")
	refused("1c0f5b7e-42d9-4a86-b3e1-7f60a9d2c845", "built-in")
	must(swtee("app", "delete", "--yes", hoarderUUID))(t)
	refused(hoarderUUID, "has no files")
}
