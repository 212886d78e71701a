package device

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee/tpm"
)

func benchWithTPM(t *testing.T) *bench {
	testenv.Need(t, "swtpm")
	b := newBench(t)
	b.config.Rig.Root, b.config.TPM = nil, tpm.Spec{Kind: tpm.Swtpm}
	return b
}

func TestOverlappingRebootsLeaveTheDeviceRunning(t *testing.T) {
	b := benchWithTPM(t).on()
	var rebooting sync.WaitGroup
	for range 3 {
		rebooting.Go(func() {
			for range 3 {
				if err := b.control.Reboot(t.Context()); err != nil {
					t.Error(err)
				}
			}
		})
	}
	rebooting.Wait()
}

// A stalledDisk holds up the next listing of Android's files, which is late in a boot.
type stalledDisk struct {
	disk.FS
	stall atomic.Pointer[func()]
}

func (d *stalledDisk) List(dir string) ([]string, error) {
	if strings.HasPrefix(dir, statedir.HostDir) {
		if stall := d.stall.Swap(nil); stall != nil {
			(*stall)()
		}
	}
	return d.FS.List(dir)
}

func onStalledDisk(t *testing.T) (*bench, *stalledDisk) {
	b := newBench(t)
	slow := &stalledDisk{FS: b.disk}
	b.config.Rig.Disk = slow
	var err error
	b.device, err = Start(t.Context(), b.config)
	b.must(err)
	return b, slow
}

func TestNoClientIsServedInTheMiddleOfAReboot(t *testing.T) {
	b, slow := onStalledDisk(t)
	early := make(chan error, 1)
	slow.stall.Store(new(func() {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		early <- b.weaver.Write(ctx, 63, slotKey(), slotValue())
	}))
	b.must(b.control.Reboot(t.Context()))
	if err := <-early; !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a call during the boot gave %v", err)
	}
	b.must(b.weaver.Write(t.Context(), 63, slotKey(), slotValue()))
}

func TestARebootThatEndsTheDeviceSaysWhereToLook(t *testing.T) {
	b, slow := onStalledDisk(t)
	stopped, platform := make(chan struct{}), b.device.machine.platform
	slow.stall.Store(new(func() {
		go platform.Close() // as the device does when it stops
		<-stopped
	}))
	err := b.control.Reboot(t.Context())
	if close(stopped); !errors.Is(err, ipc.ErrClosed) || ipc.AsError(err).Remedy == "" {
		t.Errorf("got %v, or no remedy", err)
	}
}

func TestABootMayBeCancelledAtAnyMoment(t *testing.T) {
	b := newBench(t)
	b.config.Rig.Disk = b.disk
	for delay := range 100 {
		ctx, cancel := context.WithTimeout(t.Context(), time.Duration(delay)*200*time.Microsecond)
		if d, err := Start(ctx, b.config); err == nil {
			d.Close()
		}
		cancel()
	}
	b.must(b.on().weaver.Write(t.Context(), 63, slotKey(), slotValue()))
}

func TestABootThatFailsDoesNotWaitForASilentTPM(t *testing.T) {
	b := newBench(t)
	b.config.Rig = nil
	b.config.EmbeddedTPM = func(string, bool) *exec.Cmd { return exec.Command("sleep", "120") }
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	ended := make(chan error)
	go func() {
		_, err := Start(ctx, b.config)
		ended <- err
	}()
	select {
	case err := <-ended:
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	case <-time.After(20 * time.Second):
		t.Error("the boot outlasts its context")
		t.Log(<-ended)
	}
}

func TestStatusAnswersWhenStorageDoesNot(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	b := newBench(t).on()
	b.must(b.control.Slow(t.Context(), "storage", maxSlowness))
	ctx, cancel := context.WithTimeout(t.Context(), 2*storageTimeout)
	defer cancel()
	if status, err := b.control.Status(ctx); err != nil || !strings.Contains(status.Storage.Fault, "does not answer") {
		t.Errorf("got %+v, %v", status.Storage, err)
	}
}

func TestADeviceRemembersTheRPMBThatItWasMadeWith(t *testing.T) {
	b := benchWithTPM(t).on()
	b.off()
	b.must(Reset(t.Context(), b.config))
	image, err := OpenImage(t.Context(), filepath.Join(t.TempDir(), "image"), 512)
	b.must(err)
	defer image.Close()
	chip, err := rpmb.Open(image)
	b.must(err)
	b.config.RPMBSocket = filepath.Join(t.TempDir(), "socket")
	listener, err := ipc.ListenUnix(b.config.RPMBSocket)
	b.must(err)
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() { _ = rpmb.Serve(t.Context(), listener, chip) })

	b.must(b.on().commitAll('a'))
	b.off()
	b.config.RPMBSocket = ""
	if letters, err := b.on().letters(); letters != "aaaa" {
		t.Errorf("the files are %q, %v", letters, err)
	}
}

func TestFoldersThatAreNotADeviceAreNeverRemoved(t *testing.T) {
	for _, folder := range []string{statedir.HostDir, statedir.StorageDir, statedir.TPMDir, statedir.SnapshotsDir, statedir.RunDir} {
		b := newBench(t)
		b.config.Rig.Disk = disk.Dir(b.config.Dir)
		mine := filepath.Join(b.config.Dir, folder, "mine")
		b.must(errors.Join(os.Mkdir(filepath.Dir(mine), 0o700), os.WriteFile(mine, nil, 0o600)))
		if d, err := Start(t.Context(), b.config); err == nil {
			d.Close()
		} else if strings.Contains(ipc.AsError(err).Remedy, "--discard") {
			t.Errorf("%s: the remedy is to discard it", folder)
		}
		_ = Discard(t.Context(), b.config)
		if _, err := os.Stat(mine); err != nil {
			t.Error(err)
		}
	}
}
