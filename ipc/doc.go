// Package ipc is the bus on which trusted apps and the normal world talk:
// Trusty's named ports and channels, a CBOR codec, and typed calls on top.
//
// # Calls
//
// A request type names its operation and its reply:
//
//	type Greet struct{ Name string }
//	type Greeting struct{ Text string }
//
//	func (Greet) Op() ipc.Op[Greeting] { return ipc.Op[Greeting]{Code: 1, Name: "greet"} }
//
// A server adds a function for it to a [Mux] with [Handle]. A client sends it
// with [Call], over a [Client] from [Endpoint.Client] (on the bus) or from
// [NewClient] and [Socket] (from outside). [Marshal] describes the encoding,
// and a [Dialect] the few points on which AOSP's protocols differ.
//
// # Errors
//
// A handler's error reaches its caller as an [Error]: its text, a kind for programs and
// a hint for people. Declare an Error for each kind, and give any other a hint with [WithHint].
//
// # Ports and channels
//
// A [Bus] plays the part of Trusty's kernel. It knows who each [Endpoint] is,
// checks a [Port]'s access rules, and hands both sides a socket of their own,
// a [Conn]. Messages then travel directly; the bus never sees them. The same
// code serves an app in another process and an app on a goroutine.
//
// On every channel a message is a 32-bit big-endian length and that many bytes.
package ipc
