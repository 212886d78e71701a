package ipc

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const (
	maxPortName       = 63 // as in Trusty
	maxPortMessage    = 2 << 20
	defaultMaxMessage = 4096
	maxChannels       = 256
	maxPortsPerApp    = 16

	// A port takes maxSockets connections from outside the device. From
	// crowdedSockets on, each newcomer displaces the one that has kept the
	// server waiting longest, so that stalled clients cannot fill it.
	maxSockets     = 1024
	crowdedSockets = 768
)

// A Port is a name at which an app accepts channels, and the rules for them.
type Port struct {
	// Name is 1 to 63 of the characters A-Z a-z 0-9 . _ - and starts with a
	// letter or digit.
	Name string
	// Secure lets trusted apps connect; NonSecure lets the normal world.
	Secure, NonSecure bool
	// Allow, if not empty, limits the trusted apps to those listed.
	Allow []UUID
	// MaxMessage is the size of the largest request, up to 2 MiB. Zero means 4096.
	MaxMessage int
	// MaxChannels limits the channels open from the bus, up to 256. Zero
	// means 256 for each caller.
	MaxChannels int
}

func (p Port) maxMessage() int { return cmp.Or(p.MaxMessage, defaultMaxMessage) }

func (p Port) check() error {
	switch {
	case !validName(p.Name):
		return fmt.Errorf("port name %.80q must be 1 to %d letters, digits, dots, dashes or underscores", p.Name, maxPortName)
	case !p.Secure && !p.NonSecure:
		return fmt.Errorf("port %s admits nobody: set Secure, NonSecure or both", p.Name)
	case p.MaxMessage < 0 || p.MaxMessage > maxPortMessage:
		return fmt.Errorf("port %s: MaxMessage must be at most %d", p.Name, maxPortMessage)
	case p.MaxChannels < 0 || p.MaxChannels > maxChannels:
		return fmt.Errorf("port %s: MaxChannels must be at most %d", p.Name, maxChannels)
	}
	return nil
}

func validName(name string) bool {
	const alphanumeric = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	return name != "" && len(name) <= maxPortName &&
		strings.Trim(name[:1], alphanumeric) == "" && strings.Trim(name, alphanumeric+"._-") == ""
}

func (p Port) admits(caller Identity) bool {
	if !caller.secure() {
		return p.NonSecure
	}
	return p.Secure && (len(p.Allow) == 0 || slices.Contains(p.Allow, caller.UUID))
}
