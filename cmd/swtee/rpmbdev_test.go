package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/swtee/swtee/rpmb"
)

func TestAnImageKeepsItsSizeAndTheSocketIsRemoved(t *testing.T) {
	t.Chdir(t.TempDir())
	serve := func(blocks int) (got int, _ error) {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		err := serveImage(ctx, "image", "socket", blocks, func(info rpmb.Info) {
			got = info.Blocks
			stop()
		})
		return got, err
	}
	for _, blocks := range []int{8, 0} {
		if got, err := serve(blocks); got != 8 || err != nil {
			t.Errorf("asking for %d blocks gave %d, %v", blocks, got, err)
		}
	}
	if _, err := os.Stat("socket"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is left: %v", err)
	}
	if _, err := serve(9); err == nil || !strings.Contains(err.Error(), "has 8 blocks, not 9") {
		t.Errorf("got %v", err)
	}
}
