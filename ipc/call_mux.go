package ipc

import (
	"context"
	"fmt"
)

// A Mux routes requests to typed handlers. The zero Mux is ready for use and
// speaks swtee's own dialect.
type Mux struct {
	Dialect Dialect
	// Untraced hides the calls from those who watch the bus.
	Untraced bool
	// OnFault, if set, is called when a lab's [Fault] answers a call in a handler's place.
	OnFault func()

	routes map[int64]route
}

type route struct {
	name   string
	handle func(context.Context, Item) (any, error)
	// inPlace says that handle keeps none of the request's bytes.
	inPlace bool
}

// Handle makes f answer the operation that its request type names. The text of
// an error from f appears in traces, so it must hold no secret. Handle panics
// if the operation already has a handler.
func Handle[Req Request[Reply], Reply any](mux *Mux, f func(context.Context, Req) (Reply, error)) {
	var zero Req
	op := zero.Op()
	if taken, ok := mux.routes[int64(op.Code)]; ok {
		panic(fmt.Sprintf("ipc: %s and %s both have code %#x", taken.name, op.Name, op.Code))
	}
	if mux.routes == nil {
		mux.routes = map[int64]route{}
	}
	mux.routes[int64(op.Code)] = route{name: op.Name, handle: func(ctx context.Context, body Item) (any, error) {
		var request Req
		if err := body.Decode(&request); err != nil {
			return nil, err
		}
		return f(ctx, request)
	}}
}

// Reply answers one request without a bus, as if the normal world had sent it.
func (mux *Mux) Reply(ctx context.Context, request []byte) []byte {
	reply, _, _ := mux.dispatch(ctx, request)
	return reply
}

func (mux *Mux) dispatch(ctx context.Context, request []byte) ([]byte, Event, cause) {
	event := Event{Op: "?", Result: "ok"}
	reply, err := mux.call(ctx, request, &event.Op)
	if err != nil {
		reply, event.Result = mux.refuse(err)
		event.Detail = err.Error()
	}
	return reply, event, causeOf(err)
}

// opName returns "?" for a request that no handler would take.
func (mux *Mux) opName(data []byte) string {
	request, err := mux.parseRequest(data)
	if route, ok := mux.routes[request.Number]; ok && err == nil {
		return route.name
	}
	return "?"
}

func (mux *Mux) call(ctx context.Context, data []byte, opName *string) ([]byte, error) {
	request, err := mux.parseRequest(data)
	if err != nil {
		return nil, err
	}
	route, ok := mux.routes[request.Number]
	if !ok {
		return nil, ErrUnknownOp.With("%#x", request.Number)
	}
	*opName = route.name
	body, err := route.handle(ctx, request.Body)
	if err != nil {
		return nil, err
	}
	return mux.succeed(request.Number, body)
}

func (mux *Mux) succeed(code int64, body any) ([]byte, error) {
	success := message[any]{code, body}
	if mux.Dialect.Optional {
		return marshalMessage(message[any]{0, &success})
	}
	return marshalMessage(message[any]{0, success})
}

func (mux *Mux) refuse(err error) (reply []byte, name string) {
	refusal := mux.Dialect.refusal(err)
	reply, err = marshalMessage(message[any]{refusal.Status, refusal.Detail})
	if err != nil {
		panic(fmt.Sprintf("ipc: a dialect's refusal cannot be encoded: %v", err))
	}
	return reply, refusal.Name
}
