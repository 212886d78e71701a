// Package tee defines a trusted app, and runs it.
//
// An [App] is a [Manifest] and a Start function, which is given an [Env]: the
// bus, the secure clock, keys bound to the app's UUID, and a way to check auth
// tokens. Package securestorage adds files. An app of your own is a program
// whose main function calls [Main]; docs/guides/write-an-app.md has a whole one.
//
// A [Launcher] is the other side. It runs each app in a process of its own, or
// on goroutines for tests, and restarts it if it crashes or hangs.
package tee

import (
	"context"
	"io"

	"github.com/swtee/swtee/ipc"
)

// A Manifest says who an app is and which ports it may open.
type Manifest struct {
	Name  string   // shown in ps, status and traces
	UUID  ipc.UUID // owns the app's keys and files; never change it
	Ports []ipc.Port
}

// An App is a trusted app.
type App struct {
	Manifest
	// Start opens the app's ports, usually with env.Bus.Serve, and returns. An
	// error stops the boot, and so does blocking for 15 seconds. Start is called
	// again, in a new process, after a crash or a hang. The context ends when the app does.
	Start func(ctx context.Context, env *Env) error
}

// A File is a piece of hardware or disk that the platform gives to an app.
type File interface {
	io.ReaderAt
	io.WriterAt
	Sync() error
}
