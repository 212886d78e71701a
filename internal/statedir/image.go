package statedir

import (
	"cmp"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/rpmb"
)

// defaultBlocks is 4 MiB, a common size for an eMMC's RPMB partition.
const defaultBlocks = 16384

// BlankImage returns the function with which [OpenLocked] makes an RPMB image, of
// the default size if blocks is zero.
func BlankImage(blocks int) func(disk.File) error {
	return func(file disk.File) error { return rpmb.Format(file, cmp.Or(blocks, defaultBlocks)) }
}
