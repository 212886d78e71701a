package ipc

import "context"

// HandleInPlace is [Handle] for an operation that takes large input in many calls.
// The request's byte strings are not copied for f, which must not keep them.
func HandleInPlace[Req Request[Reply], Reply any](mux *Mux, f func(context.Context, Req) (Reply, error)) {
	Handle(mux, f)
	var zero Req
	code := int64(zero.Op().Code)
	added := mux.routes[code]
	added.inPlace = true
	mux.routes[code] = added
}

// parseRequest leaves the large byte strings in data, if the request's handler allows that.
func (mux *Mux) parseRequest(data []byte) (request message[Item], err error) {
	if len(data) > inlineSize && decoder().Wellformed(data) == nil {
		tree, err := parseInPlace(data)
		if err == nil && (Item{tree: tree}).Decode(&request) == nil && mux.routes[request.Number].inPlace {
			return request, nil
		}
	}
	err = Unmarshal(data, &request)
	return request, err
}

// These are first bytes of CBOR items.
const (
	bytesWith16BitLength = 0x59
	bytesWith32BitLength = 0x5A
	emptyArray           = 0x80
	longestShortArray    = 0x97
)

// parseInPlace parses a well-formed item. It looks for large byte strings only
// in short arrays, which is what structs are.
func parseInPlace(item []byte) (tree any, err error) {
	switch first := item[0]; {
	case len(item) <= inlineSize:
	case first == bytesWith16BitLength:
		return item[1+2 : len(item) : len(item)], nil
	case first == bytesWith32BitLength:
		return item[1+4 : len(item) : len(item)], nil
	case emptyArray <= first && first <= longestShortArray:
		return parseArrayInPlace(item)
	}
	err = decoder().Unmarshal(item, &tree)
	return tree, err
}

func parseArrayInPlace(item []byte) (any, error) {
	array, rest := make([]any, item[0]-emptyArray), item[1:]
	for i := range array {
		after, err := decoder().UnmarshalFirst(rest, &skipped{})
		if err != nil {
			return nil, err
		}
		if array[i], err = parseInPlace(rest[:len(rest)-len(after)]); err != nil {
			return nil, err
		}
		rest = after
	}
	return array, nil
}

// skipped takes any item, and keeps nothing of it.
type skipped struct{}

func (*skipped) UnmarshalCBOR([]byte) error { return nil }
