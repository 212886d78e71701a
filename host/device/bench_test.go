package device

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/testhardware"
	"github.com/swtee/swtee/internal/disk"
)

func TestMain(m *testing.M) {
	RunApp()
	goleak.VerifyTestMain(m)
}

// A bench is a lab device on a disk in memory, which a test turns on and off.
type bench struct {
	t      testing.TB
	config Config
	disk   *disk.Memory
	device *Device

	control    *Client
	gatekeeper *hal.Gatekeeper
	weaver     *hal.Weaver
}

func newBench(t testing.TB) *bench {
	dir := t.TempDir()
	b := &bench{
		t: t, disk: new(disk.Memory),
		config:     Config{Dir: dir, Lab: true, ManualClock: true, RPMBBlocks: 512, Rig: &testhardware.Hardware{Root: &[32]byte{7}}},
		control:    Connect(dir),
		gatekeeper: hal.NewGatekeeper(Socket(dir, "gatekeeper")),
		weaver:     hal.NewWeaver(Socket(dir, "weaver")),
	}
	t.Cleanup(func() {
		b.control.Close()
		b.gatekeeper.Close()
		b.weaver.Close()
		b.off()
	})
	return b
}

func (b *bench) tryOn() (err error) {
	if b.config.Rig != nil {
		b.config.Rig.Disk = b.disk
	}
	b.device, err = Start(b.t.Context(), b.config)
	return err
}

func (b *bench) on() *bench {
	b.t.Helper()
	b.must(b.tryOn())
	return b
}

func (b *bench) off() {
	if b.device != nil {
		b.device.Close()
		b.device = nil
	}
}

func (b *bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}
