// Package keys does the work of `swtee key`. Its refusals name that command's flags.
//
// For a new key, [NamedParams] or [DecodeFile] gives what it is, [Abilities] what it is
// for, and [Rules] who may use it, and when. A [Summary] describes one in a few words.
//
// A [Use] streams data through a key. It chooses the digest, padding and mode from what
// the key allows, and authenticates the user at the moment that the key needs. What is
// bound to fail, it refuses before it costs a guess or one of the key's uses.
package keys
