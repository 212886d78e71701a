package bench

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/reach"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/rawfile"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	floorName = "floor"
	peer      = "peer "
	fewUsers  = 400
	// peerTimeout is enough for an outside KeyMint to make an RSA key.
	peerTimeout = 5 * time.Second
)

func keep[T interface{ Close() error }](b *bench, thing T) T {
	b.closers = append(b.closers, thing)
	return thing
}

// floor is what a right guess cannot do without: two writes in place, each synced.
func (b *bench) floor() error {
	file, err := os.Create(filepath.Join(b.Dir, "floor"))
	if err != nil {
		return err
	}
	keep(b, file)
	image, page := rawfile.Wrap(file), make([]byte, 4096) // as the emulated chip writes
	write := func() error {
		page[0]++
		if _, err := image.WriteAt(page, 0); err != nil {
			return err
		}
		return image.Sync()
	}
	b.add(floorName, "", func() error { return errors.Join(write(), write()) })
	return write()
}

func (b *bench) devices() error {
	dir, err := b.crowded(fewUsers, "", floorName, "")
	if err != nil {
		return err
	}
	if _, err := b.crowded(10*fewUsers, fmt.Sprintf(", %d users", 10*fewUsers), "verify", "storage commit"); err != nil {
		return err
	}
	weaver, key := keep(b, hal.NewWeaver(deviceclient.Socket(dir, "weaver"))), make([]byte, 16)
	b.add("weaver read", floorName, func() error { return failure(weaver.Read(b.ctx, 63, key)) })
	b.add("bus round trip", "", func() error { return failure(weaver.Config(b.ctx)) })
	lock, pin := keep(b, locksettings.New(deviceclient.Socket(dir, "locksettings"))), locksettings.PIN("1234")
	b.add("unlock", floorName, func() error { return failure(lock.Unlock(b.ctx, 0, pin)) })
	if err := lock.Set(b.ctx, 0, pin); err != nil {
		return err
	}
	return b.keys("", keep(b, hal.NewKeyMint(deviceclient.Socket(dir, "keymint"))))
}

// outsideKeyMint readies the peer, which may be waiting for a bootloader's messages.
func (b *bench) outsideKeyMint() error {
	if b.KeyMint == "" {
		return nil
	}
	address, err := reach.Parse(b.KeyMint)
	if err != nil {
		return err
	}
	dial := keep(b, reach.NewLink(address)).Dialer(peerTimeout)
	if path, ok := address.UnixPath(); ok { // a link adds a hop, which our own figures do not have
		dial = ipc.Socket(path).Within(peerTimeout, "it")
	}
	outside := keep(b, hal.NewKeyMint(dial))
	_, err = outside.GenerateTimeStamp(b.ctx, 0)
	switch {
	case errors.Is(err, wire.ErrSecureHWCommunicationFailed):
		return ipc.WithHint(fmt.Errorf("no KeyMint answers at %q: %w", b.KeyMint, err),
			"start the peer, or check the path after --keymint")
	case errors.Is(err, wire.ErrHardwareNotYetAvailable):
		if err := outside.Boot(b.ctx, settings.DefaultBoot()); err != nil {
			return err
		}
	}
	return b.keys(peer, outside)
}

func failure[T any](_ T, err error) error { return err }

// crowded boots a device with so many users. A Weaver write is one storage commit.
func (b *bench) crowded(users int, suffix, verifyAgainst, commitAgainst string) (dir string, err error) {
	dir = filepath.Join(b.Dir, fmt.Sprint(users))
	if _, err := b.serve(dir); err != nil {
		return "", err
	}
	gatekeeper, weaver := keep(b, hal.NewGatekeeper(deviceclient.Socket(dir, "gatekeeper"))), keep(b, hal.NewWeaver(deviceclient.Socket(dir, "weaver")))
	password, key := []byte("1234"), make([]byte, 16)
	handles := make([]gatekeeperwire.Handle, users)
	for i := range handles {
		enrollment, err := gatekeeper.Enroll(b.ctx, gatekeeperwire.UID(1000+i), password)
		if err != nil {
			return "", err
		}
		handles[i] = enrollment.Handle
	}
	turn := 0
	b.add("verify"+suffix, verifyAgainst, func() error {
		turn = (turn + 7) % users
		return failure(gatekeeper.Verify(b.ctx, gatekeeperwire.UID(1000+turn), 0, handles[turn], password))
	})
	b.add("storage commit"+suffix, commitAgainst, func() error { return weaver.Write(b.ctx, 63, key, key) })
	return dir, nil
}

// keys measures operations on 1 KiB, from begin to finish.
func (b *bench) keys(prefix string, keyMint *hal.KeyMint) error {
	sha256, gcm := wire.TagDigest.Of(wire.DigestSHA256), wire.TagBlockMode.Of(wire.BlockModeGCM)
	for _, k := range []struct {
		name          string
		purpose       wire.Purpose
		key, both, op wire.Params
	}{
		{"P-256 sign", wire.PurposeSign, wire.Params{wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256)}, wire.Params{sha256}, nil},
		{
			"AES-GCM encrypt", wire.PurposeEncrypt, wire.Params{wire.TagAlgorithm.Of(wire.AlgorithmAES), wire.TagKeySize.Of(256), wire.TagMinMACLength.Of(128)},
			wire.Params{gcm, wire.TagPadding.Of(wire.PaddingNone)}, wire.Params{wire.TagMACLength.Of(128)},
		},
		{
			"RSA-2048 sign", wire.PurposeSign, wire.Params{wire.TagAlgorithm.Of(wire.AlgorithmRSA), wire.TagKeySize.Of(2048), wire.TagRSAPublicExponent.Of(65537)},
			wire.Params{sha256, wire.TagPadding.Of(wire.PaddingPSS)}, nil,
		},
	} {
		created, err := keyMint.GenerateKey(b.ctx, slices.Concat(k.key, k.both, wire.Params{
			wire.TagPurpose.Of(k.purpose), wire.TagNoAuthRequired.Set(),
			wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry),
		}), nil)
		if err != nil {
			return fmt.Errorf("%s%s: %w", prefix, k.name, err)
		}
		params, input := slices.Concat(k.both, k.op), make([]byte, 1024)
		b.add(prefix+k.name, against(prefix, k.name), func() error {
			op, err := keyMint.Begin(b.ctx, k.purpose, created.Blob, params, authtoken.Token{})
			if err != nil {
				return err
			}
			return failure(op.Finish(b.ctx, input, nil, authtoken.Token{}))
		})
	}
	return nil
}

// against compares each of our results with the peer's.
func against(prefix, name string) string {
	if prefix == peer {
		return ""
	}
	return peer + name
}

// chips measures writes over rpmb_dev's socket protocol.
func (b *bench) chips() error {
	ours := filepath.Join(b.Dir, "rpmb.sock")
	if _, err := b.start("rpmb", "serve", "--image", filepath.Join(b.Dir, "rpmb.img"), "--socket", ours); err != nil {
		return err
	}
	for _, chip := range [][2]string{{"", ours}, {peer, b.RPMB}} {
		prefix, path := chip[0], chip[1]
		if path == "" {
			continue
		}
		address, err := reach.Parse(path)
		if err != nil {
			return err
		}
		client := rpmb.NewClient(keep(b, rpmb.NewSocket(address.Dial)), b.RPMBKey)
		if err := cmp.Or(client.ProgramKey(b.ctx), client.Settle(b.ctx, 0)); err != nil {
			return fmt.Errorf("%q: %w", path, err)
		}
		write := func() error { return client.Write(b.ctx, 1, rpmb.Block{1}) }
		b.add(prefix+"RPMB write", against(prefix, "RPMB write"), write)
		if prefix == peer {
			b.add(peer+"RPMB write, twice", floorName, func() error { return errors.Join(write(), write()) })
		}
	}
	return nil
}
