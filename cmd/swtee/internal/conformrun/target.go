package conformrun

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/policy"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/guest/legacy"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

func refuseToDestroy(what string) error {
	return usage.Wrap(ipc.WithHint(errors.New("the cases would destroy the users and keys of "+what), "pass --destructive, or try `swtee run -- swtee conform`"))
}

// DeviceTarget returns the running device in dir, ready for the cases. Unless
// destructive is set, it must be a lab device.
func DeviceTarget(ctx context.Context, dir string, destructive bool) (conform.Target, error) {
	control := deviceclient.Connect(dir)
	status, err := control.Status(ctx)
	if err != nil {
		return conform.Target{}, err
	}
	if !status.Lab && !destructive {
		return conform.Target{}, refuseToDestroy("a device that is not a lab")
	}
	gatekeeper, weaver, err := control.Policies(ctx)
	if err != nil {
		return conform.Target{}, err
	}
	target := conform.Target{
		Gatekeeper: deviceclient.Socket(dir, "gatekeeper"), Weaver: deviceclient.Socket(dir, "weaver"), KeyMint: deviceclient.Socket(dir, "keymint"),
		GatekeeperPolicy: &gatekeeper, WeaverPolicy: &weaver, ManualClock: status.ManualClock,
	}
	if slices.ContainsFunc(status.Apps, func(app deviceclient.AppStatus) bool { return app.UUID == ipc.MustUUID(wire.StrongBoxUUID) }) {
		target.StrongBox = deviceclient.Socket(dir, "strongbox")
	}
	if status.Lab {
		target.Lab = bootingLab{control, target}
	}
	return target, bootIfNeeded(ctx, target)
}

// Outside names the sockets of another implementation. Any may be empty.
type Outside struct {
	Gatekeeper, Weaver, KeyMint, StrongBox, RPMB string
	// LegacyGatekeeper is on Cuttlefish's legacy wire, at a socket or a pair of FIFOs.
	LegacyGatekeeper string
	// LegacyFault is told why a call to it failed, which its cases see as a hang-up.
	LegacyFault func(error)

	RPMBKeyFile string
	Policy      string // what its Gatekeeper and Weaver claim, as for [policy.ResolveOne]
}

// HasSocket reports whether any socket is named.
func (o Outside) HasSocket() bool {
	return cmp.Or(o.Gatekeeper, o.LegacyGatekeeper, o.Weaver, o.KeyMint, o.StrongBox, o.RPMB) != ""
}

// SocketPath takes a socket as `swtee serve` spells it, too.
func SocketPath(socket string) string { return strings.TrimPrefix(socket, "unix:") }

// RPMBKey returns the key in RPMBKeyFile, or without one the bytes 0 to 31.
func (o Outside) RPMBKey() (key rpmb.Key, _ error) {
	if o.RPMBKeyFile == "" {
		for i := range key {
			key[i] = byte(i)
		}
		return key, nil
	}
	data, err := userfile.Read(o.RPMBKeyFile, armor.MaxSize)
	if err != nil {
		return key, err
	}
	if spelled, err := armor.Decode(data, nil); err == nil && len(spelled) == len(key) { // hexadecimal or base64
		data = spelled
	}
	if len(data) != len(key) {
		return key, usage.Errorf("%q has %d bytes, and a key has %d", o.RPMBKeyFile, len(data), len(key))
	}
	return rpmb.Key(data), nil
}

// Target returns the implementation, ready for the cases, if destructive is set
// and each of its sockets answers.
func (o Outside) Target(ctx context.Context, destructive bool) (conform.Target, error) {
	if !destructive {
		return conform.Target{}, refuseToDestroy("an outside target")
	}
	if err := o.probe(ctx); err != nil {
		return conform.Target{}, err
	}
	target := conform.Target{Gatekeeper: dialer(o.Gatekeeper), Weaver: dialer(o.Weaver), KeyMint: dialer(o.KeyMint), StrongBox: dialer(o.StrongBox)}
	if o.LegacyGatekeeper != "" {
		dial, err := o.legacyDialer(ctx)
		if err != nil {
			return conform.Target{}, err
		}
		target.Gatekeeper = dial
	}
	if o.RPMB != "" {
		target.RPMB = rpmb.NewSocket(func(ctx context.Context) (net.Conn, error) { return ipc.DialUnix(ctx, SocketPath(o.RPMB)) })
	}
	if o.Policy != "" {
		claimed, err := policy.ResolveOne(o.Policy, "")
		if err != nil {
			return conform.Target{}, err
		}
		target.GatekeeperPolicy, target.WeaverPolicy = &claimed.Policy, &claimed.Policy
	}
	key, err := o.RPMBKey()
	if err != nil {
		return conform.Target{}, err
	}
	target.RPMBKey = key
	return target, bootIfNeeded(ctx, target)
}

// dialer returns nil for a socket that is not named, which skips its cases.
func dialer(socket string) ipc.Dialer {
	if socket == "" {
		return nil
	}
	return ipc.Socket(SocketPath(socket))
}

// legacyDialer has one connection for all cases, which lasts as long as ctx.
func (o Outside) legacyDialer(ctx context.Context) (ipc.Dialer, error) {
	stream, err := legacy.Open(ctx, SocketPath(o.LegacyGatekeeper))
	if err != nil {
		return nil, ipc.WithHint(err, "start the target, or check the path; for FIFOs, leave out .in and .out")
	}
	client := legacy.NewClient(stream)
	context.AfterFunc(ctx, func() { client.Close() })
	return client.Dialer(o.LegacyFault), nil
}

func (o Outside) probe(ctx context.Context) error {
	for _, socket := range []string{o.Gatekeeper, o.Weaver, o.KeyMint, o.StrongBox, o.RPMB} {
		if socket == "" {
			continue
		}
		conn, err := dialer(socket)(ctx)
		if err != nil {
			return ipc.WithHint(err, "start the target, or check the socket's path")
		}
		conn.Close()
	}
	return nil
}
