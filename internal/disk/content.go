package disk

import (
	"bytes"
	"slices"
)

// content is the bytes of a file in memory. The zeros at its end, which are most of
// a new RPMB image, take no room.
type content struct {
	start []byte
	size  int
}

func (c content) clone() content { return content{slices.Clone(c.start), c.size} }

// part returns a copy of as much of that range as exists.
func (c content) part(from, to int) content {
	held := len(c.start)
	return content{slices.Clone(c.start[min(from, held):min(to, held)]), min(to, c.size) - min(from, c.size)}
}

func (c content) bytes() []byte {
	all := make([]byte, c.size)
	copy(all, c.start)
	return all
}

// get fills as much of p as it can, from an offset that is not beyond the end.
func (c content) get(p []byte, offset int) int {
	p = p[:min(len(p), c.size-offset)]
	held := copy(p, c.start[min(offset, len(c.start)):])
	clear(p[held:])
	return len(p)
}

func (c *content) put(data []byte, offset int) {
	end := offset + len(data)
	c.size = max(c.size, end)
	if offset >= len(c.start) && bytes.Count(data, []byte{0}) == len(data) {
		return
	}
	if end > cap(c.start) {
		c.start = slices.Grow(c.start, 2*end-len(c.start)) // append would grow a large one by too little
	}
	c.start = append(c.start, make([]byte, max(0, end-len(c.start)))...)
	copy(c.start[offset:], data)
}

func (c *content) truncate(size int) {
	c.start, c.size = c.start[:min(size, len(c.start))], size
}
