package ipc

import (
	"bytes"
	"math"
	"sync"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"
)

const (
	maxNesting  = 16 // as in AOSP
	maxElements = 1 << 16
)

var decoder = sync.OnceValue(func() cbor.DecMode {
	mode, err := cbor.DecOptions{MaxNestedLevels: maxNesting, MaxArrayElements: maxElements}.DecMode()
	if err != nil {
		panic(err) // the options are constants
	}
	return mode
})

// parse leaves to the full decoder whatever is not plain, and so every error.
func parse(data []byte) (Item, error) {
	if item, ok := parsePlain(data, bytes.Clone); ok {
		return item, nil
	}
	var item Item
	if err := decoder().Unmarshal(data, &item.tree); err != nil {
		return Item{}, ErrMalformed.With("%v", err)
	}
	return item, nil
}

// parsePlain takes only the kinds of item that [Marshal] writes. Each byte string
// is what keep returns for that part of data.
func parsePlain(data []byte, keep func([]byte) []byte) (Item, bool) {
	p := plainParser{rest: data, keep: keep}
	tree, ok := p.item(0)
	return Item{tree: tree}, ok && len(p.rest) == 0
}

type plainParser struct {
	rest []byte
	keep func([]byte) []byte
	owed int // elements that the open arrays have announced, and that have not begun
}

func (p *plainParser) item(depth int) (tree any, ok bool) {
	start := p.rest
	major, n, rest, ok := cutHead(start)
	p.rest = rest
	switch {
	case !ok:
		return nil, false
	case start[0] == itemFalse || start[0] == itemTrue:
		return start[0] == itemTrue, true
	case major == majorUnsigned:
		return n, true
	case major == majorNegative:
		return -1 - int64(n), n <= math.MaxInt64
	case n > uint64(len(rest)):
		return nil, false
	case major == majorBytes:
		p.rest = rest[n:]
		return p.keep(rest[:n]), true
	case major == majorText:
		p.rest = rest[n:]
		return string(rest[:n]), utf8.Valid(rest[:n])
	case major == majorArray:
		return p.array(int(n), depth+1)
	}
	return nil, false
}

func (p *plainParser) array(length, depth int) (_ any, ok bool) {
	// Each element takes a byte, so a false length cannot claim much memory.
	p.owed += length
	if depth > maxNesting || length > maxElements || p.owed > len(p.rest) {
		return nil, false
	}
	array := make([]any, length)
	for i := range array {
		p.owed--
		if array[i], ok = p.item(depth); !ok {
			return nil, false
		}
	}
	return array, true
}
