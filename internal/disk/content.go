package disk

import (
	"bytes"
	"maps"
)

const pageSize = 1024

// content is the bytes of a file in memory. Pages of zeros, which are most of an
// RPMB image, take no room. A page is never changed, so copies may share it.
type content struct {
	pages map[int]*[pageSize]byte // by number
	size  int
}

func (c content) clone() content { return content{maps.Clone(c.pages), c.size} }

// get fills as much of p as it can, from an offset that is not beyond the end.
func (c content) get(p []byte, offset int) int {
	p = p[:min(len(p), c.size-offset)]
	clear(p)
	for at := offset; at < offset+len(p); at += pageSize - at%pageSize {
		if page := c.pages[at/pageSize]; page != nil {
			copy(p[at-offset:], page[at%pageSize:])
		}
	}
	return len(p)
}

func (c content) bytes() []byte {
	all := make([]byte, c.size)
	c.get(all, 0)
	return all
}

func (c *content) put(data []byte, offset int) {
	c.size = max(c.size, offset+len(data))
	for at := offset; at < offset+len(data); at += pageSize - at%pageSize {
		part := data[at-offset : min(len(data), at-offset+pageSize-at%pageSize)]
		old := c.pages[at/pageSize]
		if old == nil && bytes.Count(part, []byte{0}) == len(part) {
			continue
		}
		page := new([pageSize]byte)
		if old != nil {
			*page = *old
		}
		copy(page[at%pageSize:], part)
		c.setPage(at/pageSize, page)
	}
}

// share takes other's size, and those of its pages that lie between two offsets.
func (c *content) share(other content, from, to int) {
	c.size = other.size
	for number := from / pageSize; number*pageSize < to; number++ {
		if page := other.pages[number]; page != nil {
			c.setPage(number, page)
		}
	}
}

func (c *content) setPage(number int, page *[pageSize]byte) {
	if c.pages == nil {
		c.pages = map[int]*[pageSize]byte{}
	}
	c.pages[number] = page
}
