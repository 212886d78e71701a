// Guest is process 1 of secure-env's QEMU test. It makes Android's calls on the
// kernel's virtio consoles, reboots once, prints a verdict and powers off.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/swtee/swtee/internal/guest/guesttest"
	"github.com/swtee/swtee/tee/throttle"
)

func main() {
	if os.Getpid() != 1 {
		fmt.Fprintln(os.Stderr, "this program is only for the test's virtual machine")
		os.Exit(2)
	}
	if err := run(); err != nil {
		fmt.Println("guest failed:", err)
	} else {
		fmt.Println("guest passed")
	}
	_ = unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF)
}

func run() error {
	if err := loadDrivers(); err != nil {
		return err
	}
	android := new(guesttest.Android)
	// Android's kernel has 64 consoles, and Debian's 8. So the test leaves out the
	// fillers from hvc5 on, and the last three services move up.
	for n, port := range []*io.ReadWriter{&android.Keymaster, &android.Gatekeeper, &android.OemLock, &android.KeyMint, &android.Weaver} {
		console, err := openDevice(fmt.Sprint("/dev/hvc", 3+n))
		if err != nil {
			return err
		}
		if _, err := term.MakeRaw(int(console.Fd())); err != nil {
			return err
		}
		*port = console
	}
	disk, err := openDevice("/dev/vda")
	if err != nil {
		return err
	}
	used := json.NewDecoder(disk).Decode(&android.Disk) == nil // a new disk has zeros
	if err := android.Bootloader(); err != nil {
		return err
	}
	if err := android.Boot(); err != nil {
		return err
	}
	fmt.Println("guest booted")
	if used {
		return secondBoot(android)
	}
	if err := firstBoot(android); err != nil {
		return err
	}
	return reboot(android, disk)
}

func loadDrivers() error {
	if err := errors.Join(os.MkdirAll("/dev", 0o755), unix.Mount("devtmpfs", "/dev", "devtmpfs", 0, "")); err != nil {
		return err
	}
	for _, name := range []string{"virtio_ring", "virtio", "virtio_pci_legacy_dev", "virtio_pci_modern_dev", "virtio_pci", "virtio_console", "virtio_blk"} {
		image, err := os.ReadFile("/" + name + ".ko")
		if errors.Is(err, fs.ErrNotExist) {
			continue // it is built in
		}
		if err != nil {
			return err
		}
		if err := unix.InitModule(image, ""); err != nil {
			return fmt.Errorf("loading %s: %w", name, err)
		}
	}
	return nil
}

// openDevice waits for the driver to find a device.
func openDevice(path string) (device *os.File, err error) {
	for range 6000 {
		if device, err = os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0); err == nil {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	return device, err
}

const (
	allowedByDevice = 1
	weaverKey       = "\x50sixteen byte key"
	weaverValue     = "\x50\r\n\x03\x04\x11\x13\x7f raw tty."
)

func firstBoot(android *guesttest.Android) error {
	if err := android.SetUpLock(); err != nil {
		return err
	}
	if err := android.Unlock(); err != nil {
		return err
	}
	guesses, wait, err := android.GuessWrong()
	if err != nil {
		return err
	}
	fmt.Printf("guest used its key, and must wait %v after %d wrong PINs\n", wait, guesses)
	if allowed, err := android.OemLockField(allowedByDevice, 0); allowed || err != nil {
		return fmt.Errorf("forbidding an unlock gave %v, %v", allowed, err)
	}
	return weaver(android, "\x82\x03\x83\x00"+weaverKey+weaverValue, "\x82\x00\x82\x03\x80")
}

// reboot leaves a reply unread and a request half sent, as a kernel panic might.
func reboot(android *guesttest.Android, disk *os.File) error {
	saved, err := json.Marshal(android.Disk)
	if err != nil {
		return err
	}
	if _, err := disk.WriteAt(saved, 0); err != nil {
		return err
	}
	if err := disk.Sync(); err != nil {
		return err
	}
	if _, err := android.Weaver.Write(guesttest.Sized([]byte("\x82\x01\x80"))); err != nil {
		return err
	}
	if _, err := android.KeyMint.Write([]byte("\x00\x00\x01\x00half")); err != nil {
		return err
	}
	if _, err := android.OemLockField(allowedByDevice); err != nil { // lets those arrive
		return err
	}
	return unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART)
}

func secondBoot(android *guesttest.Android) error {
	err := android.Unlock()
	waiting, ok := errors.AsType[*throttle.WaitError](err)
	if !ok {
		return fmt.Errorf("after the reboot, the right PIN gave %v", err)
	}
	fmt.Printf("guest must still wait %v\n", waiting.Left)
	if allowed, err := android.OemLockField(allowedByDevice); allowed || err != nil {
		return fmt.Errorf("after the reboot, an unlock is allowed: %v, %v", allowed, err)
	}
	return weaver(android, "\x82\x02\x82\x00"+weaverKey, "\x82\x00\x82\x02\x81"+weaverValue)
}

func weaver(android *guesttest.Android, request, want string) error {
	reply, err := guesttest.CBOR(android.Weaver, []byte(request))
	if err != nil || !bytes.Equal(reply, []byte(want)) {
		return fmt.Errorf("Weaver answered %x with %x, %v", request, reply, err)
	}
	return nil
}
