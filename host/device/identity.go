package device

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// The names in a state directory.
const (
	identityFile = "device.json"
	imageFile    = "rpmb.img"
	storageDir   = "storage"
	storageFile  = "storage/data"
	tpmDir       = "tpm"
	hostDir      = "host"
	runDir       = "run"
)

const identityVersion = 1

// A phase lets set-up carry on after a power cut, without a device that
// has lost its files ever being taken for a new one.
type phase string

const (
	making phase = "making"
	made   phase = "made"
)

// An identity is device.json: what must be known before secure storage can be
// opened. It holds no key and is not trusted. Changing what matters in it leads
// to a different root secret or anchor, and so to a refusal.
type identity struct {
	Version    int          `json:"version"`
	Phase      phase        `json:"phase"`
	Lab        bool         `json:"lab"`
	TPM        tpm.Spec     `json:"tpm"`
	Binding    *tpm.Binding `json:"binding,omitempty"`
	RPMBSocket string       `json:"rpmb_socket,omitempty"`
	Anchor     *tpm.Counter `json:"anchor,omitempty"`
	Checksum   string       `json:"checksum"`
}

const (
	discardHint    = "put it back from a copy, or give up the device with `swtee reset --discard`"
	notADeviceHint = "give the device a directory of its own with --state; if that is left from one, remove it yourself"
)

// unbound reports whether the device has yet to meet its TPM.
func (id identity) unbound() bool { return id.Phase == making && id.Binding == nil }

func (id identity) checksum() string {
	id.Checksum = ""
	text, _ := json.Marshal(id) // has nothing that can fail
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

func (id identity) save(fsys disk.FS) error {
	id.Checksum = id.checksum()
	text, err := json.MarshalIndent(id, "", "  ")
	if err != nil {
		return err
	}
	return disk.WriteFile(fsys, identityFile, append(text, '\n'))
}

// loadIdentity returns nil for a directory in which no device was ever begun.
func loadIdentity(fsys disk.FS) (*identity, error) {
	text, err := disk.ReadFile(fsys, identityFile)
	if err == nil {
		return parseIdentity(text)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	name, err := firstPart(fsys)
	if name == "" {
		return nil, err
	}
	remedy := discardHint
	if !hasDeviceFiles(fsys) {
		remedy = notADeviceHint
	}
	return nil, &ipc.Error{Cause: fmt.Sprintf("%s is missing, but %s is there", identityFile, name), Remedy: remedy}
}

// firstPart returns a name in the directory that a device would take for its own.
func firstPart(fsys disk.FS) (string, error) {
	names, err := fsys.List(".")
	for _, name := range []string{imageFile, storageDir, tpmDir, hostDir, snapshotsDir} {
		if slices.Contains(names, name) {
			return name, nil
		}
	}
	return "", err
}

// hasDeviceFiles tells the remains of a device from a directory that merely has
// a folder called host or storage.
func hasDeviceFiles(fsys disk.FS) bool {
	tpmFiles, _ := fsys.List(tpmDir)
	if slices.Contains(tpmFiles, string(tpm.Embedded)+".state") || slices.Contains(tpmFiles, string(tpm.Swtpm)+".state") {
		return true
	}
	file, err := fsys.Open(storageFile)
	if err == nil {
		file.Close()
	}
	return err == nil
}

func parseIdentity(text []byte) (*identity, error) {
	var head struct{ Version int }
	if json.Unmarshal(text, &head) == nil && head.Version > identityVersion {
		return nil, ipc.ErrNewerFormat.With("%s is version %d, and this swtee reads %d", identityFile, head.Version, identityVersion)
	}
	id := new(identity)
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(id)
	if err == nil && (id.Checksum != id.checksum() || !slices.Contains([]phase{making, made}, id.Phase)) {
		err = errors.New("it fails its checksum")
	}
	if err != nil {
		return nil, &ipc.Error{Cause: fmt.Sprintf("%s is damaged: %v", identityFile, err), Remedy: discardHint}
	}
	return id, nil
}

// TPMOf returns the TPM that the device in dir remembers, and the folder in
// which a simulated one keeps its state. The Spec is zero if there is no device.
func TPMOf(dir string) (spec tpm.Spec, stateDir string, err error) {
	id, err := loadIdentity(disk.Dir(dir))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if id == nil || id.Binding == nil {
		return tpm.Spec{}, "", err
	}
	return id.TPM, filepath.Join(dir, tpmDir), nil
}

// identify returns the identity to boot with: the stored one, as far as config
// leaves it alone, or a new one.
func identify(stored *identity, config Config) (identity, error) {
	// Until it is bound to a TPM, a device has made no lasting choice.
	if stored == nil || stored.unbound() {
		stored = &identity{Version: identityVersion, Phase: making, Lab: config.Lab, TPM: tpm.Spec{Kind: tpm.Swtpm}}
		if config.EmbeddedTPM != nil {
			stored.TPM.Kind = tpm.Embedded
		}
		stored.RPMBSocket = config.RPMBSocket
	}
	id := *stored
	if !config.TPM.IsZero() {
		if id.Binding != nil && config.TPM != id.TPM && (config.TPM.InStateDir() || id.TPM.InStateDir()) {
			return id, &ipc.Error{
				Cause:  fmt.Sprintf("this device was made with the TPM %s, and %s is a different TPM", id.TPM, config.TPM),
				Remedy: "leave out --tpm, or make a new device in another state directory",
			}
		}
		id.TPM = config.TPM
	}
	// For a device that was made with an image, a socket only lends it for one run.
	if config.RPMBSocket != "" && (id.RPMBSocket != "" || id.Phase == making) {
		id.RPMBSocket = config.RPMBSocket
	}
	if (config.Lab || config.ManualClock) && !id.Lab {
		return id, errNotLab
	}
	return id, cmp.Or(id.checkPCRs(config.PCRs), id.checkAnchor(config.Anchor))
}

// checkPCRs refuses to promise a binding that the device does not have.
func (id identity) checkPCRs(wanted tpm.PCRs) error {
	if len(wanted) == 0 || id.Binding == nil {
		return nil
	}
	bound := id.Binding.BoundPCRs()
	if slices.Equal(bound, slices.Compact(slices.Sorted(slices.Values(wanted)))) {
		return nil
	}
	return &ipc.Error{
		Cause:  fmt.Sprintf("this device was not bound to PCRs %s when it was made, but to %s", wanted, cmp.Or(bound.String(), "none")),
		Remedy: "leave out --pcrs, or make a new device in another state directory",
	}
}

// describeTPM names the TPM and what ties the device to it, on one line.
func (id identity) describeTPM() string {
	text := id.TPM.String()
	if id.Binding != nil && len(id.Binding.PCRs) > 0 {
		text += ", bound to PCRs " + id.Binding.BoundPCRs().String()
	}
	if id.Anchor != nil {
		text += ", anchored at " + id.Anchor.String()
	}
	return text
}

var errNotLab = &ipc.Error{
	Kind: "device.not_lab", Cause: "this is not a lab device",
	Remedy: "a device is a lab device only from birth: run `swtee serve --lab` in a new state directory",
}
