package main

import (
	"context"
	"fmt"
	"os"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

// serveImage serves the image at path until ctx ends, making it if it is missing. Unless
// blocks is zero, the image must have that size. It calls ready once it listens.
func serveImage(ctx context.Context, path, socket string, blocks int, ready func(rpmb.Info)) error {
	image, err := device.OpenImage(ctx, path, blocks)
	if err != nil {
		return err
	}
	defer image.Close()
	chip, err := rpmb.Open(image)
	if err != nil {
		return fmt.Errorf("%q: %w", path, err)
	}
	if has := chip.Info().Blocks; blocks != 0 && blocks != has {
		return ipc.WithHint(fmt.Errorf("%q has %d blocks, not %d", path, has, blocks), "leave out --blocks, or name a new image")
	}
	listener, err := ipc.ListenUnix(socket)
	if err != nil {
		return ipc.WithHint(err, "name a free path in a directory that exists")
	}
	defer func() { _ = os.Remove(socket) }() // the next start replaces it otherwise
	ready(chip.Info())
	return rpmb.Serve(ctx, listener, chip)
}
