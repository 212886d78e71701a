package reach

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
)

const defaultSpeed = "115200"

type serialPort struct {
	path  string
	speed uint32 // as termios has it
}

func parseSerial(text string) (serialPort, error) {
	path, speed, hasSpeed := strings.Cut(text, ",")
	if !hasSpeed {
		speed = defaultSpeed
	}
	baud, _ := strconv.Atoi(speed) // no speed is zero
	code, known := map[int]uint32{
		1200: unix.B1200, 2400: unix.B2400, 4800: unix.B4800, 9600: unix.B9600, 19200: unix.B19200, 38400: unix.B38400,
		57600: unix.B57600, 115200: unix.B115200, 230400: unix.B230400, 460800: unix.B460800, 500000: unix.B500000,
		576000: unix.B576000, 921600: unix.B921600, 1000000: unix.B1000000, 1500000: unix.B1500000, 2000000: unix.B2000000,
		3000000: unix.B3000000, 4000000: unix.B4000000,
	}[baud]
	if !known {
		return serialPort{}, fmt.Errorf("%.20q is not a speed such as 9600, 115200 or 921600", speed)
	}
	return serialPort{path, code}, nil
}

func (p serialPort) open(context.Context) (*stream, error) {
	fd, err := unix.Open(p.path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, ipc.WithHint(err, "write serial:PATH,SPEED; a port usually belongs to the group dialout")
	}
	if err := p.makeRaw(fd); err != nil {
		unix.Close(fd)
		return nil, ipc.WithHint(fmt.Errorf("it cannot be set up as a serial port: %w", err), "name a terminal device, such as /dev/ttyUSB0")
	}
	file := os.NewFile(uintptr(fd), p.path)
	return &stream{in: file, out: file, isLine: true}, nil
}

// makeRaw sets 8 data bits, no parity and no flow control, and has every byte pass as it is.
func (p serialPort) makeRaw(fd int) error {
	settings := unix.Termios{Cflag: unix.CS8 | unix.CREAD | unix.CLOCAL | p.speed}
	settings.Cc[unix.VMIN] = 1
	if err := unix.IoctlSetTermios(fd, unix.TCSETS, &settings); err != nil {
		return err
	}
	return unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCIFLUSH)
}
