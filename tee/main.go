package tee

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/clock"
)

// Launched reports whether a [Launcher] started this process to run an app.
func Launched() bool { return os.Getenv(launchedVariable) != "" }

// Main runs the app for which this process was launched, and exits when the
// device stops. Call it first thing in main.
func Main(apps ...App) {
	if !Launched() {
		fmt.Fprintf(os.Stderr, "%s is a trusted app, which only a device can run\n", os.Args[0])
		fmt.Fprintln(os.Stderr, "hint: name it under [[app]] in the file given to `swtee serve --config`")
		os.Exit(2)
	}
	name := os.Getenv(launchedVariable)
	i := slices.IndexFunc(apps, func(app App) bool { return app.Name == name })
	if len(apps) == 1 {
		i = 0
	}
	if i < 0 {
		fmt.Fprintf(os.Stderr, "this program has no app called %q\n", name)
		os.Exit(1)
	}
	if err := runLaunched(context.Background(), apps[i]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func runLaunched(ctx context.Context, app App) error {
	nameProcess()
	protections := enterSandbox()
	launcher, err := ipc.NewConn(os.NewFile(handshakeFD, "launcher"))
	if err != nil {
		return err
	}
	if err := send(ctx, launcher, hello{handshakeVersion, app.Manifest, protections}); err != nil {
		return nil // the device has stopped
	}
	var o order
	if err := receive(ctx, launcher, &o); err != nil {
		return nil
	}
	env, err := inheritedEnv(o)
	if err != nil {
		return err
	}
	go func() { _ = send(ctx, launcher, ipc.AsError(app.Start(ctx, env))) }()
	go trimAfterBursts()
	_, _ = launcher.Receive(ctx)
	return nil
}

func inheritedEnv(o order) (*Env, error) {
	page := os.NewFile(clockFD, "clock")
	defer page.Close()
	secureClock, err := clock.Open(page)
	if err != nil {
		return nil, err
	}
	files := make([]File, descriptorLimit()-firstFileFD)
	for i := range files {
		files[i] = os.NewFile(uintptr(firstFileFD+i), "file")
	}
	log := slog.New(slog.NewJSONHandler(os.Stderr, nil))
	env, err := newEnv(os.NewFile(busFD, "bus"), os.NewFile(retainedFD, "retained"), secureClock, log, files)
	if err != nil {
		return nil, err
	}
	env.settings = o.Settings
	return env, nil
}

func send(ctx context.Context, conn *ipc.Conn, message any) error {
	data, err := ipc.Marshal(message)
	if err != nil {
		return err
	}
	return conn.Send(ctx, data)
}

func receive(ctx context.Context, conn *ipc.Conn, into any) error {
	data, err := conn.Receive(ctx)
	if err != nil {
		return err
	}
	return ipc.Unmarshal(data, into)
}
