// Package securestorage keeps trusted apps' files where the host can neither
// read them nor roll them back.
//
// Each app sees only its own files, in a flat namespace that belongs to its
// UUID. A file is read and written whole:
//
//	files := securestorage.NewClient(env.Bus)
//	err := files.Write(ctx, "counter", data)
//
// A [Tx] changes several files at once, and chooses each one's [Class]. When a
// call returns nil, its change survives a power cut at any later instant.
//
// [Service] is the other side, which a device runs on top of an RPMB partition.
// No user needs it, or [Open], [Inspect], [Erase] and the types that they take and
// return. docs/contributing/formats.md describes what it stores.
package securestorage
