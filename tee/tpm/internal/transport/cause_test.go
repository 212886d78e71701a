package transport

import (
	"encoding/binary"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"golang.org/x/sys/unix"
)

func TestAMissingResourceManagerIsExplainedByTheDeviceBesideIt(t *testing.T) {
	const version = "sys/class/tpm/tpm0/tpm_version_major"
	for _, tc := range []struct {
		root          fstest.MapFS
		cause, remedy string
	}{
		{fstest.MapFS{}, "does not exist", "firmware setup"},
		{fstest.MapFS{"dev/tpm0": {}, version: {Data: []byte("1\n")}}, "is a TPM 1.2", "use a TPM 2.0"},
		{fstest.MapFS{"dev/tpm0": {}}, "may be a TPM 1.2, or in failure mode", "device:/dev/tpm0"},
	} {
		wantError(t, missingDevice(tc.root, "/dev/tpmrm0", fs.ErrNotExist), tc.cause, tc.remedy)
	}
}

func TestAnOldDriverIsToldFromAnotherDevice(t *testing.T) {
	root := fstest.MapFS{
		"sys/dev/char/253:65536/uevent": {Data: []byte("MAJOR=253\nMINOR=65536\nDEVNAME=tpmrm0\n")},
		"sys/dev/char/1:3/uevent":       {Data: []byte("MAJOR=1\nMINOR=3\nDEVNAME=null\n")},
	}
	wantError(t, unpollable(root, "x", unix.Mkdev(253, 65536)), "too old", "Linux")
	wantError(t, unpollable(root, "x", unix.Mkdev(10, 224)), "too old", "Linux")
	wantError(t, unpollable(root, "x", unix.Mkdev(1, 3)), "not a TPM device", "name a device")
}

func TestAChildThatIsKeptOutOfItsFolderPointsToAppArmor(t *testing.T) {
	bin := t.TempDir()
	script := "#!/bin/sh\necho 'swtpm: Could not open lockfile: Permission denied' >&2\nexit 1\n"
	check(t, os.WriteFile(filepath.Join(bin, "swtpm"), []byte(script), 0o700))
	t.Setenv("PATH", bin)
	_, err := Open(t.Context(), Spec{Kind: Swtpm}, OpenOptions{Dir: t.TempDir(), Create: true})
	wantError(t, err, "Permission denied", "/etc/apparmor.d/local/usr.bin.swtpm")
}

func TestSwtpmsControlSocketIsNamed(t *testing.T) {
	spec := outsideSwtpm(t, Unix)
	spec.Address += ".ctrl"
	_, err := Open(t.Context(), spec, OpenOptions{})
	wantError(t, err, "control socket", "--server")
}

func TestAFullQueueOfClientsIsWaitedFor(t *testing.T) {
	spec := outsideSwtpm(t, Unix)
	holder := open(t, spec, OpenOptions{})
	var queue []net.Conn
	for {
		waiting, err := net.Dial("unix", spec.Address)
		if err != nil {
			wantError(t, dialError(spec, err), "took no new client", "no other program holds it")
			break
		}
		queue = append(queue, waiting)
	}
	time.AfterFunc(100*time.Millisecond, func() {
		for _, waiting := range queue {
			waiting.Close()
		}
		holder.Close()
	})
	open(t, spec, OpenOptions{})
}

// swtpm's TCP port takes the reference simulator's framing as well as its own.
func TestTheSimulatorsFramingIsUnderstoodBySwtpm(t *testing.T) {
	spec := outsideSwtpm(t, TCP)
	plain := open(t, spec, OpenOptions{})
	identity := identityOf(t, plain)
	check(t, plain.Close())
	wantIdentity(t, open(t, Spec{MSSim, spec.Address}, OpenOptions{}), identity)
}

func TestASimulatorThatIsOffIsSwitchedOn(t *testing.T) {
	var commands, platform net.Listener
	for platform == nil {
		commands = must(net.Listen("tcp", "127.0.0.1:0"))(t)
		defer commands.Close()
		platform, _ = net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(commands.Addr().(*net.TCPAddr).Port+1))
	}
	defer platform.Close()
	var signals atomic.Uint32
	answer := func(port net.Listener, size int, respond func(request []byte) []byte) {
		conn, err := port.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		for request := make([]byte, size); ; {
			if _, err := io.ReadFull(conn, request); err != nil {
				return
			}
			_, _ = conn.Write(append(respond(request), 0, 0, 0, 0))
		}
	}
	go answer(platform, mssimWord, func(signal []byte) []byte {
		signals.Or(1 << binary.BigEndian.Uint32(signal))
		return nil
	})
	const wrappedStartup = 9 + 12
	go answer(commands, wrappedStartup, func([]byte) []byte {
		if signals.Load() != 1<<mssimPowerOn|1<<mssimNVOn {
			return []byte{0, 0, 0, 0}
		}
		return append([]byte{0, 0, 0, headerSize}, bare(0)...)
	})
	open(t, Spec{MSSim, commands.Addr().String()}, OpenOptions{})
}
