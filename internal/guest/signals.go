package guest

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"log/slog"
	"os"
)

const (
	// maxEvent bounds a kernel event or a line of QMP. A longer one is skipped.
	maxEvent = 64 << 10
	// maxPoll bounds what is read at once, so that a flood holds up no port for long.
	maxPoll = 1 << 20
)

// A signal is a file that tells of the guest's reboots.
type signal struct {
	name string
	file *os.File
	// feed takes the next bytes, cut anywhere, and reports whether they tell of a reboot.
	feed func([]byte) bool
	err  error // once set, the file is read no more

	buffer [4096]byte
}

func signalsOf(wiring Wiring, log *slog.Logger) (signals []*signal) {
	if wiring.KernelEvents != nil {
		events := &kernelEvents{log: log}
		signals = append(signals, &signal{name: "the pipe of kernel events", file: wiring.KernelEvents, feed: events.feed})
	}
	if wiring.Monitor.In != nil {
		monitor := &monitor{send: func(command []byte) {
			if n, err := writeNow(wiring.Monitor.Out, command); n != len(command) {
				log.Warn("QEMU's monitor takes no command, so reboots will go unnoticed", "cause", err)
			}
		}}
		signals = append(signals, &signal{name: "QEMU's monitor", file: wiring.Monitor.In, feed: monitor.feed})
	}
	if wiring.Reboot != nil {
		signals = append(signals, &signal{name: "the FIFO for reboots", file: wiring.Reboot, feed: func([]byte) bool { return true }})
	}
	return signals
}

// poll reads what has arrived, and reports whether it tells of a reboot.
func (s *signal) poll() (rebooted bool) {
	for total := 0; total < maxPoll && s.err == nil; {
		var n int
		n, s.err = readNow(s.file, s.buffer[:])
		if n == 0 {
			break
		}
		total += n
		if s.feed(s.buffer[:n]) {
			rebooted = true
		}
	}
	return rebooted
}

// bootloaderLoaded is the event with which each boot of a Cuttlefish guest starts.
const bootloaderLoaded = 9

// kernelEvents reads Cuttlefish's events: a 64-bit length, and that much JSON.
type kernelEvents struct {
	log     *slog.Logger
	pending []byte
	skip    uint64 // what is still to come of an event that is too long
}

func (k *kernelEvents) feed(data []byte) (rebooted bool) {
	const headerSize = 8
	k.pending = append(k.pending, data...)
	for {
		skipped := min(k.skip, uint64(len(k.pending)))
		k.pending, k.skip = k.pending[skipped:], k.skip-skipped
		if len(k.pending) < headerSize {
			return rebooted
		}
		size, rest := binary.LittleEndian.Uint64(k.pending), k.pending[headerSize:]
		switch {
		case size > maxEvent:
			k.log.Warn("a kernel event is too long, and is skipped", "size", size, "limit", maxEvent)
			k.pending, k.skip = rest, size
		case size > uint64(len(rest)):
			return rebooted
		default:
			k.pending = rest[size:]
			if k.isReboot(rest[:size]) {
				rebooted = true
			}
		}
	}
}

func (k *kernelEvents) isReboot(text []byte) bool {
	var event struct{ Event int }
	if err := json.Unmarshal(text, &event); err != nil {
		k.log.Warn("a kernel event is malformed, and is skipped", "cause", err)
		return false
	}
	return event.Event == bootloaderLoaded
}

// A monitor reads QMP, which is a line of JSON for each message. A guest boots when
// a new QEMU greets, and when one reports a reset.
type monitor struct {
	send func(command []byte)
	line []byte
}

func (m *monitor) feed(data []byte) (rebooted bool) {
	for part := range bytes.Lines(data) {
		m.line = append(m.line, part[:min(len(part), maxEvent-len(m.line))]...)
		if !bytes.HasSuffix(part, []byte("\n")) {
			break
		}
		if m.isReboot(m.line) {
			rebooted = true
		}
		m.line = m.line[:0]
	}
	return rebooted
}

func (m *monitor) isReboot(line []byte) bool {
	var message struct {
		Greeting json.RawMessage `json:"QMP"`
		Event    string          `json:"event"`
	}
	if json.Unmarshal(line, &message) != nil {
		return false
	}
	if message.Greeting != nil {
		m.send([]byte(`{"execute":"qmp_capabilities"}` + "\n")) // QEMU reports no event before that
		return true
	}
	return message.Event == "RESET"
}
