package tee

// What a launcher and an app's process say to each other. An app that was built
// against an earlier release speaks this too, so a change needs a new version.
const handshakeVersion = 1

// The environment of an app's process.
const (
	launchedVariable = "SWTEE_APP"         // its name
	filesVariable    = "SWTEE_APP_FILES"   // how many Files it has
	programVariable  = "SWTEE_APP_PROGRAM" // an outside program to confine and run
)

// The descriptors of an app's process. Its Files follow.
const (
	handshakeFD = 3 + iota
	clockFD
	retainedFD
	busFD
	firstFileFD
)

// hello is an app's first message. Hanging up on it ends the process. Before an outside
// program runs, our own code in its process sends a []Protection and awaits an empty message.
type hello struct {
	Version     int
	Manifest    Manifest
	Protections []Protection
}

// order tells the process to start its app. The answer is an *ipc.Error.
type order struct{ Settings []byte }

// A Protection is one part of an app's sandbox.
type Protection struct {
	Name string
	Off  string // why it is not in force; empty if it is
}
