package device

import (
	"context"
	"io"
	"path/filepath"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/rawfile"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/rpmb"
)

// An Image is an open RPMB image file.
type Image interface {
	rpmb.File
	io.Closer
}

// OpenImage opens an RPMB image for [rpmb.Open], and locks it. If the file is
// missing it makes one, of 16,384 blocks if blocks is zero. A write to it holds
// up the garbage collector, so it is for a process that does little else.
// It is here for `swtee rpmb`; no user needs it.
func OpenImage(ctx context.Context, path string, blocks int) (Image, error) {
	file, err := statedir.OpenLocked(ctx, disk.Dir(filepath.Dir(path)), filepath.Base(path), statedir.BlankImage(blocks))
	if err != nil {
		return nil, err
	}
	return struct {
		rpmb.File
		io.Closer
	}{rawfile.Wrap(file), file}, nil
}
