package main

import (
	"archive/zip"
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// prepare runs with Secure Boot off.
func prepare() error {
	return errors.Join(
		boot("--tpm device --pcrs 7 --anchor tpm --blocks 256"),
		expect(swtee("tpm rebind --state /tmp/state --expect any"), 0, "to any values"),
		saveState(),
	)
}

// updated runs with Secure Boot on.
func updated() error {
	return errors.Join(
		loadState(),
		expect(swtee("tpm check --state /tmp/state"), 0, "replaying it gives the values of PCRs 0,1,2,3,4,5,6,7"),
		boot(""),
		saveState(),
	)
}

// downgraded runs with Secure Boot off again.
func downgraded() error {
	return errors.Join(loadState(), expect(swtee("serve --state /tmp/state"), 1, "a change in Secure Boot's state"))
}

// stateMarker ends what the firmware has written to the port.
const stateMarker = "state:"

// saveState writes the state directory to the second serial port.
func saveState() error {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	if err := errors.Join(os.RemoveAll("/tmp/state/run"), archive.AddFS(os.DirFS("/tmp/state")), archive.Close()); err != nil {
		return err
	}
	port, err := os.OpenFile("/dev/ttyS1", os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer port.Close()
	_, err = fmt.Fprintln(port, stateMarker+base64.StdEncoding.EncodeToString(packed.Bytes()))
	return errors.Join(err, unix.IoctlSetInt(int(port.Fd()), unix.TCSBRK, 1)) // which waits until all is sent
}

func loadState() error {
	text, err := os.ReadFile("/saved")
	if err != nil {
		return err
	}
	_, text, _ = bytes.Cut(text, []byte(stateMarker))
	packed, err := base64.StdEncoding.DecodeString(string(text))
	if err != nil {
		return err
	}
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		return err
	}
	syscall.Umask(0o077)
	return os.CopyFS("/tmp/state", archive)
}
