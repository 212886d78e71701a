package ipc

// An Op names an operation whose answer is a Reply.
type Op[Reply any] struct {
	Code int32
	Name string // for traces
}

// A Request is the body of a call. It travels as [code, body].
type Request[Reply any] interface {
	Op() Op[Reply]
}

// A Dialect says how a protocol wraps its replies. Success is always
// [0, [code, body]], and a refusal is [status, detail].
//
// The zero Dialect is swtee's own. It refuses with [1, [kind, cause, remedy]],
// which the client returns as an [*Error], and its clients ignore fields that
// a later server appends to a reply. Tag such a field `ipc:"appended"`, and
// they also accept an earlier server's reply, which lacks it.
type Dialect struct {
	// Optional wraps a success once more, [0, [[code, body]]], as KeyMint does.
	Optional bool
	// Refuse translates a handler's error, or one of this package's.
	Refuse func(error) Refusal
	// Explain is the inverse of Refuse, for the client.
	Explain func(status int64, detail Item) error
	// Vague, if set, picks the errors of Explain that hide their cause. The server then
	// tells a client that asks: see [Dialer.WithCauses].
	Vague func(refusal error) bool
}

// A Refusal is an error in the terms of one protocol.
type Refusal struct {
	Status int64  // not zero
	Detail any    // encoded by [Marshal]
	Name   string // for traces
}

func (d Dialect) native() bool { return d.Refuse == nil }

func (d Dialect) refusal(err error) Refusal {
	if !d.native() {
		return d.Refuse(err)
	}
	flat := AsError(err)
	name := flat.Kind
	if name == "" {
		name = "error"
	}
	return Refusal{1, *flat, name}
}

func (d Dialect) explain(status int64, detail Item) error {
	if !d.native() {
		return d.Explain(status, detail)
	}
	refused := new(Error)
	if err := detail.Decode(refused); err != nil {
		return err
	}
	return refused
}

// A message is a request, [code, body], or a reply, [status, detail].
type message[Body any] struct {
	Number int64
	Body   Body
}
