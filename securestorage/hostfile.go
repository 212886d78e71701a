package securestorage

import (
	"cmp"
	"errors"
	"io"
	"math/bits"
	"slices"

	"github.com/swtee/swtee/rpmb"
)

const (
	sectorSize = 512
	// sectorsPerBlock makes the host file's capacity follow the partition's.
	sectorsPerBlock = 32
	hostFileName    = "the tamper-detect file (storage/data)"
)

// A hostFile holds the sealed content of tamper-detect files, after a header in
// sector 0. Each content takes a power of two of sectors, so that finding room
// never means searching. What is in use is known from RPMB alone.
type hostFile struct {
	file       rpmb.File
	end, limit uint32
	free       [32][]uint32 // free[n] are runs of 2ⁿ sectors
}

func orderOf(size uint32) int { return bits.Len32((size - 1) / sectorSize) }

func (h *hostFile) format() error {
	header := make([]byte, sectorSize)
	header[copy(header, superMagic)] = formatVersion
	if _, err := h.file.WriteAt(header, 0); err != nil {
		return err
	}
	return h.file.Sync()
}

func (h *hostFile) checkHeader() error {
	header, err := h.read(locator{size: uint32(superHeader)})
	if err != nil {
		return err
	}
	return checkHeader(hostFileName, header)
}

// CheckHostFile checks the header of a [Config.Host], which needs no key. No user needs
// it: a device calls it to refuse a later release's storage before it has written anything.
func CheckHostFile(file rpmb.File) error { return (&hostFile{file: file}).checkHeader() }

// reset frees everything but the live contents.
func (h *hostFile) reset(blocks uint32, live []locator) {
	*h = hostFile{file: h.file, end: 1, limit: blocks * sectorsPerBlock}
	slices.SortFunc(live, func(a, b locator) int { return cmp.Compare(a.start, b.start) })
	for _, l := range live {
		for h.end < l.start {
			order := bits.Len32(l.start-h.end) - 1
			h.free[order] = append(h.free[order], h.end)
			h.end += 1 << order
		}
		h.end = l.start + 1<<orderOf(l.size)
	}
}

func (h *hostFile) allocate(order int) (start uint32, err error) {
	for larger := order; larger < len(h.free); larger++ {
		if n := len(h.free[larger]); n > 0 {
			start, h.free[larger] = h.free[larger][n-1], h.free[larger][:n-1]
			for rest := order; rest < larger; rest++ {
				h.free[rest] = append(h.free[rest], start+1<<rest)
			}
			return start, nil
		}
	}
	if h.end+1<<order > h.limit {
		return 0, ErrFull.With("tamper-detect files have %d KiB", h.limit*sectorSize>>10)
	}
	start, h.end = h.end, h.end+1<<order
	return start, nil
}

func (h *hostFile) release(l locator) {
	order := orderOf(l.size)
	h.free[order] = append(h.free[order], l.start)
}

// store writes content to free space, durably, and returns its sector.
func (h *hostFile) store(sealed []byte) (uint32, error) {
	size := uint32(len(sealed))
	start, err := h.allocate(orderOf(size))
	if err != nil {
		return 0, err
	}
	if _, err = h.file.WriteAt(sealed, int64(start)*sectorSize); err == nil {
		err = h.file.Sync()
	}
	if err != nil {
		h.release(locator{start: start, size: size})
		return 0, ErrUnavailable.With("writing %s: %v", hostFileName, err)
	}
	return start, nil
}

func (h *hostFile) read(l locator) ([]byte, error) {
	sealed := make([]byte, l.size)
	n, err := h.file.ReadAt(sealed, int64(l.start)*sectorSize)
	switch {
	case n == len(sealed):
		return sealed, nil
	case errors.Is(err, io.EOF):
		return nil, ErrDamaged.With("%s is cut short", hostFileName)
	}
	return nil, ErrUnavailable.With("reading %s: %v", hostFileName, err)
}
