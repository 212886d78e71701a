package conformrun

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/policy"
	"github.com/swtee/swtee/cmd/swtee/internal/reach"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/guest/legacy"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	replyTimeout = 10 * time.Second
	// keyTimeout allows a board to make an RSA key.
	keyTimeout = 5 * time.Minute
	// spareTimeout is for a further connection, which the cases can do without.
	spareTimeout = 2 * time.Second
)

// Outside names the services of another implementation, as [reach.Parse] takes them. Any may be empty.
type Outside struct {
	Gatekeeper, Weaver, KeyMint, StrongBox, RPMB string
	// LegacyGatekeeper is on Cuttlefish's legacy wire.
	LegacyGatekeeper string

	RPMBKeyFile, TokenKeyFile string
	Policy                    string // what its Gatekeeper and Weaver claim, as for [policy.ResolveOne]
	LabCommand                string
	ManualClock               bool
	OneConnection             bool
	Timeout                   time.Duration // for each reply; zero means the default
	// Notes is told what was found out about the target.
	Notes io.Writer
}

// HasSocket reports whether any service is named.
func (o Outside) HasSocket() bool {
	return cmp.Or(o.Gatekeeper, o.LegacyGatekeeper, o.Weaver, o.KeyMint, o.StrongBox, o.RPMB) != ""
}

// RPMBKey returns the key in RPMBKeyFile, or without one the bytes 0 to 31.
func (o Outside) RPMBKey() (key rpmb.Key, _ error) {
	if o.RPMBKeyFile != "" {
		return readKey(o.RPMBKeyFile)
	}
	for i := range key {
		key[i] = byte(i)
	}
	return key, nil
}

func readKey(path string) (key [32]byte, _ error) {
	data, err := userfile.Read(path, armor.MaxSize)
	if err != nil {
		return key, err
	}
	if spelled, err := armor.Decode(data, nil); err == nil && len(spelled) == len(key) { // hexadecimal or base64
		data = spelled
	}
	if len(data) != len(key) {
		return key, usage.Errorf("%q has %d bytes, and a key has %d", path, len(data), len(key))
	}
	return [32]byte(data), nil
}

// Target returns the implementation, ready for the cases, if destructive is set
// and each of its services answers.
func (o Outside) Target(ctx context.Context, destructive bool) (*Target, error) {
	t := &Target{isLegacy: o.LegacyGatekeeper != ""}
	if err := errors.Join(o.addClaims(t), o.addServices(t)); err != nil {
		return nil, err
	}
	if !destructive {
		return nil, refuseToDestroy("an outside target")
	}
	if o.LabCommand != "" {
		t.lab = &commandLab{line: o.LabCommand, services: t.services, bootTime: bootTimeouts * o.timeout()}
		t.Lab = bootingLab{t.lab, t.Target}
	}
	err := t.check(ctx)
	if err == nil {
		o.widen(ctx, t)
		err = bootIfNeeded(ctx, t.Target)
	}
	if err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

func (o Outside) timeout() time.Duration { return cmp.Or(o.Timeout, replyTimeout) }

func (o Outside) addClaims(t *Target) (err error) {
	t.ManualClock = o.ManualClock
	if o.Policy != "" {
		claimed, err := policy.ResolveOne(o.Policy, "")
		if err != nil {
			return err
		}
		t.GatekeeperPolicy, t.WeaverPolicy = &claimed.Policy, &claimed.Policy
	}
	if o.TokenKeyFile != "" { // a reboot may write it again
		t.TokenKey = func(context.Context) (authtoken.Key, error) { return readKey(o.TokenKeyFile) }
		if _, err := readKey(o.TokenKeyFile); err != nil {
			return err
		}
	}
	t.RPMBKey, err = o.RPMBKey()
	return err
}

func (o Outside) addServices(t *Target) error {
	links := map[string]*reach.Link{} // services at one address share a connection
	for _, named := range []struct {
		name, address string
		add           func(*reach.Link) service
	}{
		{"Gatekeeper", o.Gatekeeper, o.onCBOR(&t.Gatekeeper, greetGatekeeper, replyTimeout)},
		{"Gatekeeper", o.LegacyGatekeeper, o.onLegacyWire(t)},
		{"Weaver", o.Weaver, o.onCBOR(&t.Weaver, greetWeaver, replyTimeout)},
		{"KeyMint", o.KeyMint, o.onCBOR(&t.KeyMint, greetKeyMint, keyTimeout)},
		{"StrongBox", o.StrongBox, o.onCBOR(&t.StrongBox, greetKeyMint, keyTimeout)},
		{"the RPMB device", o.RPMB, o.onRPMBWire(t)},
	} {
		if named.address == "" {
			continue
		}
		address, err := reach.Parse(named.address)
		if err != nil {
			return usage.Wrap(err)
		}
		if links[named.address] == nil {
			links[named.address] = reach.NewLink(address)
			t.links = append(t.links, links[named.address])
		}
		s := named.add(links[named.address])
		s.name, s.link = named.name, links[named.address]
		t.services = append(t.services, s)
	}
	return nil
}

func (o Outside) onCBOR(dial *ipc.Dialer, greet greeting, usual time.Duration) func(*reach.Link) service {
	return func(link *reach.Link) service {
		*dial = link.Dialer(cmp.Or(o.Timeout, usual))
		s := service{call: func(ctx context.Context) error { return greet(ctx, link.Dialer(o.timeout())) }}
		if usual == replyTimeout { // only guesses are made at once
			s.callBriefly = func(ctx context.Context) error { return greet(ctx, link.Dialer(min(o.timeout(), spareTimeout))) }
		}
		return s
	}
}

func (o Outside) onLegacyWire(t *Target) func(*reach.Link) service {
	return func(link *reach.Link) service {
		t.Gatekeeper = legacy.NewClient(func(use func(io.ReadWriter) error) error { return link.Use(o.timeout(), use) }).Dialer()
		return service{call: func(ctx context.Context) error { return greetGatekeeper(ctx, t.Gatekeeper) }}
	}
}

func (o Outside) onRPMBWire(t *Target) func(*reach.Link) service {
	return func(link *reach.Link) service {
		chip := rpmb.NewSocket(link.Dial)
		chip.SetTimeout(o.timeout())
		t.RPMB, t.links = chip, append(t.links, chip)
		return service{call: func(ctx context.Context) error {
			if _, err := chip.Exchange(ctx, []rpmb.Frame{{Type: rpmb.RequestCounter}}, 1); err != nil {
				return ipc.WithHint(fmt.Errorf("%v: %w", link.Address, err), "start the target, or check the address")
			}
			return nil
		}}
	}
}

func (o Outside) widen(ctx context.Context, t *Target) {
	for _, s := range t.services {
		if !o.OneConnection && s.callBriefly != nil && s.link.Widen(func() error { return s.callBriefly(ctx) }) && o.Notes != nil {
			fmt.Fprintf(o.Notes, "swtee: %s at %v serves one connection at a time, so this goes on as with --one-connection\n", s.name, s.link.Address)
		}
	}
}
