package tee

import "github.com/swtee/swtee/ipc"

// What a launcher and an app's process say to each other. An app that was built
// against an earlier release speaks this too, so a change needs a new version.
const handshakeVersion = 1

// launchedVariable is set to the app's name in the environment of its process.
const launchedVariable = "SWTEE_APP"

// The descriptors of an app's process. Its Files follow.
const (
	handshakeFD = 3 + iota
	clockFD
	retainedFD
	busFD
	firstFileFD
)

// hello is the process's first message. Hanging up on it ends the process.
type hello struct {
	Version     int
	Manifest    Manifest
	Protections []Protection
}

// order tells the process to start its app. The answer is an *ipc.Error.
type order struct {
	Settings []byte
	Files    int
}

// A Protection is one part of an app's sandbox.
type Protection struct {
	Name string
	Off  string // why it is not in force; empty if it is
}

type outcome = *ipc.Error
