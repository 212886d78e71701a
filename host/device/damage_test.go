package device

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"strings"
	"testing"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/securestorage"
)

func contents(fsys disk.FS, dir string) map[string]string {
	files := map[string]string{}
	names, _ := fsys.List(dir)
	for _, name := range names {
		name = path.Join(dir, name)
		if data, err := disk.ReadFile(fsys, name); err == nil {
			files[name] = string(data)
		}
		maps.Copy(files, contents(fsys, name))
	}
	return files
}

// inUse returns the files of a device at two moments of its life.
func (b *bench) inUse() (earlier, latest map[string]string) {
	b.must(b.on().commitAll('a'))
	b.off()
	earlier = contents(b.disk, ".")
	b.must(b.on().commitAll('b'))
	b.off()
	b.withFailures()
	b.off()
	return earlier, contents(b.disk, ".")
}

func TestADamagedStateFileIsHarmlessOrRefused(t *testing.T) {
	b, other, chance := newBench(t), newBench(t), rand.New(rand.NewPCG(3, 4))
	other.config.Rig.Root[0]++
	earlier, latest := b.inUse()
	_, foreign := other.inUse()
	whole := b.disk
	for _, name := range []string{statedir.IdentityFile, statedir.ImageFile, statedir.StorageFile} {
		text := latest[name]
		damage := map[string]*string{"missing": nil, "empty": new(""), "of another device": new(foreign[name])}
		if name != statedir.ImageFile { // an old image is other hardware, which only the anchor detects
			damage["rolled back"] = new(earlier[name])
		}
		for sibling, content := range latest {
			damage["swapped with "+sibling] = &content
		}
		for range 40 {
			at := chance.IntN(len(text))
			for text[at] == 0 && chance.IntN(2000) > 0 { // most of an image is blank
				at = chance.IntN(len(text))
			}
			damage[fmt.Sprint("cut at ", at)] = new(text[:at])
			damage[fmt.Sprint("flipped at ", at)] = new(text[:at] + string([]byte{text[at] ^ 1<<chance.IntN(8)}) + text[at+1:])
		}
		for how, content := range damage {
			b.disk = whole.Restart(nil)
			if b.must(disk.Delete(b.disk, name)); content != nil {
				b.must(disk.WriteFile(b.disk, name, []byte(*content)))
			}
			if err := b.harmlessOrRefused(name); err != nil {
				t.Errorf("%s %s: %v", name, how, err)
			}
		}
	}
}

func (b *bench) harmlessOrRefused(name string) error {
	defer b.off()
	damaged := contents(b.disk, ".")[name]
	if err := b.tryOn(); err != nil {
		if ipc.AsError(err).Remedy == "" || contents(b.disk, ".")[name] != damaged && !strings.Contains(err.Error(), "not authentic") {
			return fmt.Errorf("refused without a remedy, or not left alone: %w", err)
		}
		return nil
	}
	letters, err := b.letters()
	user, userErr := b.gatekeeper.Throttle(b.t.Context(), 0)
	slot, slotErr := b.weaver.Throttle(b.t.Context(), 63)
	if err := errors.Join(err, userErr, slotErr); err != nil || letters != "bbb" || user.Failures != 2 || slot.Failures != 2 {
		return fmt.Errorf("it booted with files %q and counts %d and %d: %w", letters, user.Failures, slot.Failures, err)
	}
	return nil
}

func TestANewerStateDirectoryIsRefusedUntouched(t *testing.T) {
	p := newPhone(newBench(t))
	p.secure()
	p.off()
	whole, latest := p.disk, contents(p.disk, ".")
	edit := func(old, newer string) func(name string) {
		return func(name string) { p.put(name, new(strings.Replace(latest[name], old, newer, 1))) }
	}
	save := func(name string) {
		p.must(errors.Join(disk.MakeDir(p.disk, path.Dir(name)), disk.Save(p.disk, name, 9, "more")))
	}
	for name, makeNewer := range map[string]func(string){
		statedir.IdentityFile:  edit(`"version": 1`, `"version": 9, "more": 1`),
		statedir.ImageFile:     edit("image\x00\x00\x00\x01", "image\x00\x00\x00\x02"),
		statedir.StorageFile:   edit("swtee-ss\x01", "swtee-ss\x02"),
		lastStartFile:          save,
		userFile:               save,
		"snapshots/.restoring": save,
	} {
		p.disk = whole.Restart(nil)
		makeNewer(name)
		steps := p.disk.Steps()
		for _, err := range []error{p.tryOn(), Reset(t.Context(), p.config)} {
			if !errors.Is(err, ipc.ErrNewerFormat) && !errors.Is(err, rpmb.ErrNewerFormat) || p.disk.Steps() != steps {
				t.Errorf("%s: got %v, after %d writes", name, err, p.disk.Steps()-steps)
			}
		}
	}
}

func TestAFullDiskLosesNothing(t *testing.T) {
	b := newBench(t)
	b.disk.SetFull(true)
	if b.tryOn() == nil {
		t.Fatal("a device was made on a full disk")
	}
	b.disk.SetFull(false)
	b.must(b.on().commitAll('a'))
	b.off()
	b.disk.SetFull(true)
	user := b.withFailures() // booting, enrolling and guessing need no new space
	if err := b.commitAll('b'); !errors.Is(err, securestorage.ErrUnavailable) || !strings.Contains(err.Error(), "no space") {
		t.Errorf("the commit gave %v", err)
	}
	_, err := b.gatekeeper.Verify(t.Context(), 0, 0, user.Handle, pin())
	b.must(err)
	if letters, err := b.letters(); letters != "aaaa" {
		t.Errorf("the files are %q, %v", letters, err)
	}
	b.disk.SetFull(false)
	b.must(b.commitAll('b'))
}

func TestAFullStoreRefusesNewUsersAndServesTheOld(t *testing.T) {
	t.Parallel()
	for blocks, least := range map[int]gatekeeperwire.UID{512: 400, 0: 4096} {
		ctx, b := t.Context(), newBench(t)
		b.config.RPMBBlocks = blocks
		first := b.withFailures()
		var err error
		uid := gatekeeperwire.UID(0)
		for ; err == nil && uid <= 4096; uid++ {
			_, err = b.gatekeeper.Enroll(ctx, uid+1, pin())
		}
		if uid < least || (err == nil) != (blocks == 0) {
			t.Errorf("%d blocks: after %d users, %v", blocks, uid, err)
		}
		if err := b.files().Write(ctx, "new", nil); blocks != 0 && !errors.Is(err, securestorage.ErrFull) {
			t.Errorf("a new file in a full store: %v", err)
		}
		b.off()
		_, err = b.on().gatekeeper.Verify(ctx, 0, 0, first.Handle, pin())
		b.must(errors.Join(err, b.gatekeeper.DeleteUser(ctx, 1)))
		_, err = b.gatekeeper.Enroll(ctx, -1, pin())
		b.must(err)
	}
}

func TestPowerCutInReset(t *testing.T) {
	b, chance := newBench(t), rand.New(rand.NewPCG(5, 6))
	b.inUse()
	start := b.disk
	for step, finished := 1, false; !finished; step++ {
		b.disk = start.Restart(nil)
		b.config.Rig.Disk = b.disk
		finished = b.cutAt(step, func() { _ = Reset(t.Context(), b.config) })
		if b.disk = b.disk.Restart(chance); !finished {
			b.must(b.harmlessOrRefusedOrErased())
			b.must(Reset(t.Context(), b.config))
		}
		if letters, err := b.on().letters(); letters != "" || err != nil {
			t.Fatalf("cut at step %d: %q outlived the reset, %v", step, letters, err)
		}
		b.off()
	}
}

func (b *bench) harmlessOrRefusedOrErased() error {
	if id, err := statedir.LoadIdentity(b.disk); err != nil || id.Phase == statedir.Making {
		b.config.Rig.Disk = b.disk
		return err
	}
	return b.harmlessOrRefused(statedir.IdentityFile)
}
