// Package reach carries a wire to a service on another machine, or on this one: over a
// socket, a pair of FIFOs, a serial line, or a command's standard streams.
package reach

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
)

// Forms is for help and hints.
const Forms = "PATH, tcp:HOST:PORT, serial:PATH,SPEED or exec:COMMAND"

// An Address says where a service is.
type Address struct {
	text string
	dial func(context.Context) (*stream, error)
	// Only a socket can have several connections.
	isSocket bool
}

// Parse reads one of [Forms]. A path may have "unix:" before it.
func Parse(text string) (Address, error) {
	a := Address{text: text}
	kind, rest, _ := strings.Cut(text, ":")
	var err error
	switch kind {
	case "tcp":
		_, _, err = net.SplitHostPort(rest)
		a.dial, a.isSocket = func(ctx context.Context) (*stream, error) { return dialTCP(ctx, rest) }, true
	case "serial":
		var port serialPort
		port, err = parseSerial(rest)
		a.dial = port.open
	case "exec":
		if strings.TrimSpace(rest) == "" {
			err = errors.New("it has no command")
		}
		a.dial = func(context.Context) (*stream, error) { return startCommand(rest) }
	default:
		path := strings.TrimPrefix(text, "unix:")
		a.dial, a.isSocket = func(ctx context.Context) (*stream, error) { return dialPath(ctx, path) }, !isFIFO(path+".out")
	}
	if err != nil {
		return a, ipc.WithHint(fmt.Errorf("invalid address %.200q: %w", text, err), "write "+Forms)
	}
	return a, nil
}

func (a Address) String() string { return fmt.Sprintf("%.200q", a.text) }

// Dial opens a connection of the caller's own.
func (a Address) Dial(ctx context.Context) (net.Conn, error) {
	s, err := a.dial(ctx)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// UnixPath returns the path, if the address is that of a Unix socket.
func (a Address) UnixPath() (path string, ok bool) {
	return strings.TrimPrefix(a.text, "unix:"), a.isSocket && !strings.HasPrefix(a.text, "tcp:")
}

func dialTCP(ctx context.Context, hostPort string) (*stream, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", hostPort)
	if err != nil {
		return nil, ipc.WithHint(err, "start the target, or check its host and port")
	}
	return socketStream(conn), nil
}

func dialPath(ctx context.Context, path string) (*stream, error) {
	if isFIFO(path + ".out") {
		return openFIFOs(path)
	}
	conn, err := ipc.DialUnix(ctx, path)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("there is no such socket, and there is no FIFO %q", path+".out")
	}
	if err != nil {
		return nil, ipc.WithHint(err, "start the target, or check the address: it is "+Forms+"; for FIFOs, leave out .in and .out")
	}
	return socketStream(conn), nil
}

func isFIFO(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().Type() == fs.ModeNamedPipe
}

// openFIFOs takes a virtual machine's place: requests go to path.out, and replies come from path.in.
func openFIFOs(path string) (*stream, error) {
	if !isFIFO(path + ".in") {
		return nil, ipc.WithHint(fmt.Errorf("%q is not a FIFO", path+".in"), "make it with mkfifo")
	}
	requests, err := os.OpenFile(path+".out", os.O_WRONLY|unix.O_NONBLOCK, 0)
	if errors.Is(err, unix.ENXIO) {
		return nil, ipc.WithHint(fmt.Errorf("nothing is reading %q", path+".out"), "start the target")
	}
	if err != nil {
		return nil, err
	}
	replies, err := os.OpenFile(path+".in", os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		requests.Close()
		return nil, err
	}
	return &stream{in: replies, out: requests}, nil
}
