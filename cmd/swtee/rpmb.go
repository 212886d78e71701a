package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/terminal"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

func (c *cli) rpmbCommand() *cobra.Command {
	var image, socket string
	var blocks int
	serve := c.command("serve", `Offer an RPMB device alone, on the socket protocol of AOSP's rpmb_dev

It makes the image if it is missing, and prints a line that starts with "ready".`,
		examples("swtee rpmb serve --image rpmb.img --socket rpmb.sock --blocks 512"),
		func(ctx context.Context, _ []string) error { return c.serveRPMB(ctx, image, socket, blocks) })
	serve.Flags().StringVar(&image, "image", "", "the image `file`")
	serve.Flags().StringVar(&socket, "socket", "", "the `path` to listen at")
	serve.Flags().IntVar(&blocks, "blocks", 0, "size of a new image, in 256-byte blocks, up to 65536 (default 16384)")
	_ = errors.Join(serve.MarkFlagRequired("image"), serve.MarkFlagRequired("socket")) // fails only for an unknown flag
	serve.PreRunE = func(*cobra.Command, []string) error {
		if serve.Flags().Changed("blocks") && (blocks < 1 || blocks > rpmb.MaxBlocks) {
			return fmt.Errorf("--blocks takes 1 to %d, not %d", rpmb.MaxBlocks, blocks)
		}
		return nil
	}

	inspect := c.command("inspect [FILE]", "Show an image's size, counter and health, never its key",
		examples("swtee rpmb inspect", "swtee rpmb inspect --image rpmb.img --json"),
		func(_ context.Context, args []string) error {
			return c.inspectRPMB(cmp.Or(append(args, image, filepath.Join(c.dir(), "rpmb.img"))...))
		})
	inspect.Flags().StringVar(&image, "image", "", "the image `file` (default: the device's)")
	return group("rpmb", "Run or inspect an emulated RPMB partition", serve, c.needsFiles(inspect))
}

func (c *cli) serveRPMB(ctx context.Context, path, socket string, blocks int) error {
	runtime.GOMAXPROCS(1) // exchanges take turns, so more threads would only wake each other
	return serveImage(ctx, path, socket, blocks, func(info rpmb.Info) {
		fmt.Fprintf(c.stdout, "ready: %d blocks at %s\n", info.Blocks, terminal.Printable(socket))
	})
}

func (c *cli) inspectRPMB(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return ipc.WithHint(err, "name the image with --image")
	}
	defer file.Close()
	info, err := rpmb.Inspect(file)
	if err != nil {
		return fmt.Errorf("%q: %w", path, err)
	}
	return c.reportWith(info, func(w io.Writer) {
		key, counter, health := "not programmed", "", "sound"
		if info.KeyProgrammed {
			key = "programmed"
		}
		if info.Expired {
			counter = " (expired: read-only for good)"
		}
		if len(info.Notes) > 0 {
			health = "nothing is lost, but " + strings.Join(info.Notes, "; ")
		}
		fmt.Fprintf(w, "format\tversion %d\n", info.Version)
		fmt.Fprintf(w, "size\t%d blocks (%d KiB), %d in use\n", info.Blocks, info.Blocks*rpmb.BlockSize>>10, info.BlocksInUse)
		fmt.Fprintf(w, "key\t%s\ncounter\t%d%s\nhealth\t%s\n", key, info.Counter, counter, health)
	})
}
