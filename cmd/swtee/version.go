package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/embeddedtpm"
)

// A build is what the Go toolchain recorded in this binary. Nothing in it is
// written by hand, so it cannot go stale.
type build struct {
	Version     string `json:"version"`
	Commit      string `json:"commit,omitempty"`
	Modified    bool   `json:"modified"`
	Go          string `json:"go"`
	Platform    string `json:"platform"`
	EmbeddedTPM bool   `json:"embedded_tpm"`
}

func thisBuild() build {
	b := build{Version: "(devel)", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH, EmbeddedTPM: embeddedtpm.Available}
	if info, ok := debug.ReadBuildInfo(); ok {
		b.Version = cmp.Or(info.Main.Version, b.Version)
		for _, setting := range info.Settings {
			switch setting.Key {
			case "vcs.revision":
				b.Commit = setting.Value
			case "vcs.modified":
				b.Modified = setting.Value == "true"
			}
		}
	}
	return b
}

func (c *cli) versionCommand() *cobra.Command {
	return c.command("version", "Show what this binary was built from, and with", examples("swtee version"),
		func(context.Context, []string) error {
			b := thisBuild()
			return c.reportWith(b, func(w io.Writer) {
				tpm := "without"
				if b.EmbeddedTPM {
					tpm = "with"
				}
				fmt.Fprintf(w, "swtee %s\nbuilt by %s for %s, %s the embedded TPM\n", b.Version, b.Go, b.Platform, tpm)
			})
		})
}
