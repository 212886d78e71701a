package transport

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/swtee/swtee/ipc"
)

// Kind is a way to reach a TPM.
type Kind string

// The kinds of TPM, as a [Spec] spells them.
const (
	Embedded Kind = "embedded" // a child that runs the simulator linked into this program
	Swtpm    Kind = "swtpm"    // a child swtpm
	Unix     Kind = "unix"     // a running swtpm, on a Unix socket
	TCP      Kind = "tcp"      // a running swtpm, on a TCP port
	Device   Kind = "device"   // a kernel TPM device
	MSSim    Kind = "mssim"    // a running reference simulator, on its two TCP ports
)

const (
	defaultDevice = "/dev/tpmrm0"
	maxAddress    = 4095 // the longest path that Linux takes
	hintSpec      = "use embedded, swtpm, unix:PATH, tcp:HOST:PORT, device[:PATH], swtpm:path=PATH, swtpm:host=HOST,port=PORT or mssim:host=HOST,port=PORT"
)

// A Spec names a TPM. Specs are comparable, and the zero Spec means unset.
type Spec struct {
	Kind Kind
	// Address is an absolute path for Unix and Device, HOST:PORT for TCP and
	// MSSim, and otherwise empty.
	Address string
}

// ParseSpec reads the forms in hintSpec, and makes paths absolute.
func ParseSpec(text string) (Spec, error) {
	kind, address, hasAddress := strings.Cut(text, ":")
	s := Spec{Kind: Kind(kind)}
	var err error
	switch {
	case s.Kind == MSSim, s.Kind == Swtpm && strings.Contains(address, "="):
		s, err = parseTCTI(s.Kind, address)
	case s.InStateDir() && hasAddress:
		err = fmt.Errorf("%s takes no address", kind)
	case s.InStateDir():
	case s.Kind == Device && !hasAddress:
		s.Address = defaultDevice
	case s.Kind == Unix, s.Kind == Device:
		s.Address, err = parsePath(address)
	case s.Kind == TCP:
		s.Address, err = parseHostPort(address)
	default:
		err = errors.New("unknown kind")
	}
	if err == nil {
		err = checkAddress(s.Address)
	}
	if err != nil {
		return Spec{}, ipc.WithHint(fmt.Errorf("invalid TPM %.200q: %w", text, err), hintSpec)
	}
	return s, nil
}

// parseTCTI reads the settings with which tpm2-tools names a TPM's socket.
func parseTCTI(kind Kind, settings string) (Spec, error) {
	if path, ok := strings.CutPrefix(settings, "path="); ok && kind == Swtpm {
		path, err := parsePath(path)
		return Spec{Unix, path}, err
	}
	host, port := "localhost", "2321"
	for setting := range strings.FieldsFuncSeq(settings, func(r rune) bool { return r == ',' }) {
		switch name, value, _ := strings.Cut(setting, "="); name {
		case "host":
			host = strings.Trim(value, "[]")
		case "port":
			port = value
		default:
			return Spec{}, fmt.Errorf("%s has no setting %.20q here", kind, name)
		}
	}
	if kind == Swtpm {
		kind = TCP
	}
	address, err := parseHostPort(net.JoinHostPort(host, port))
	return Spec{kind, address}, err
}

func parsePath(path string) (string, error) {
	if path == "" {
		return "", errors.New("the path is missing")
	}
	return filepath.Abs(path)
}

func parseHostPort(address string) (string, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil || host == "" {
		return "", errors.New("the address is not HOST:PORT")
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || n == 0 {
		return "", errors.New("the port is not a number from 1 to 65535")
	}
	return net.JoinHostPort(host, strconv.FormatUint(n, 10)), nil
}

// checkAddress refuses what would not survive a settings file or a log line.
func checkAddress(address string) error {
	if len(address) > maxAddress {
		return fmt.Errorf("the address is longer than %d bytes", maxAddress)
	}
	if !utf8.ValidString(address) || strings.ContainsFunc(address, unicode.IsControl) {
		return errors.New("the address is not printable text")
	}
	return nil
}

// IsZero reports whether s is unset.
func (s Spec) IsZero() bool { return s == Spec{} }

// InStateDir reports whether the TPM is a child of [Open] that keeps its state
// in [OpenOptions.Dir].
func (s Spec) InStateDir() bool { return s.Kind == Embedded || s.Kind == Swtpm }

// String returns the form that [ParseSpec] reads, or "" for the zero Spec.
func (s Spec) String() string {
	if s.Address == "" {
		return string(s.Kind)
	}
	if host, port, err := net.SplitHostPort(s.Address); err == nil && s.Kind == MSSim {
		return fmt.Sprintf("%s:host=%s,port=%s", s.Kind, host, port)
	}
	return string(s.Kind) + ":" + s.Address
}

// MarshalText implements [encoding.TextMarshaler].
func (s Spec) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler]. No text is the zero Spec.
func (s *Spec) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		*s = Spec{}
		return nil
	}
	*s, err = ParseSpec(string(text))
	return err
}
