package ipc

import (
	"context"
	"slices"
)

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

// parseRequest leaves the byte strings in data, if the request's handler allows that.
func (mux *Mux) parseRequest(data []byte) (request message[Item], err error) {
	if len(data) > inlineSize {
		item, ok := parsePlain(data, slices.Clip)
		if ok && item.Decode(&request) == nil && mux.routes[request.Number].inPlace {
			return request, nil
		}
	}
	err = Unmarshal(data, &request)
	return request, err
}
