package statedir

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// device.json keeps the first version for as long as it needs nothing newer.
const (
	firstIdentityVersion  = 1
	secondIdentityVersion = 2
	identityVersion       = 3
)

// A Phase lets set-up carry on after a power cut, without a device that
// has lost its files ever being taken for a new one.
type Phase string

// Only a device that is being made may have files missing.
const (
	Making Phase = "making"
	Made   Phase = "made"
)

// An Identity is device.json: what must be known before secure storage can be
// opened. It holds no key and is not trusted. Changing what matters in it leads
// to a different root secret or anchor, or fails the binding's MAC, and so to a refusal.
type Identity struct {
	Version    int          `json:"version"`
	Phase      Phase        `json:"phase"`
	Lab        bool         `json:"lab"`
	TPM        tpm.Spec     `json:"tpm"`
	Binding    *tpm.Binding `json:"binding,omitempty"`
	RPMBSocket string       `json:"rpmb_socket,omitempty"`
	Anchor     *tpm.Counter `json:"anchor,omitempty"`
	Checksum   string       `json:"checksum"`
}

// NewIdentity returns the identity of a device that has made no choice yet.
func NewIdentity() Identity { return Identity{Version: firstIdentityVersion, Phase: Making} }

func (id Identity) neededVersion() int {
	version := firstIdentityVersion
	if id.Anchor != nil && id.Anchor.Keyed || id.TPM.Kind == tpm.MSSim {
		version = secondIdentityVersion
	}
	if id.Binding != nil {
		version = max(version, id.Binding.Version)
	}
	return version
}

// Unbound reports whether the device has yet to meet its TPM.
func (id Identity) Unbound() bool { return id.Phase == Making && id.Binding == nil }

// These warn of a binding that expects any values.
const (
	AnyValuesRisk   = "--expect any is in force: the PCRs protect nothing, and any system that boots on this board can get the root secret"
	AnyValuesRemedy = "boot the update and start the device, or run `swtee tpm rebind --cancel`"
)

// DescribeTPM names the TPM and what ties the device to it, on one line.
func (id Identity) DescribeTPM() string {
	text := id.TPM.String()
	var b tpm.Binding
	if id.Binding != nil {
		b = *id.Binding
	}
	if b.SRKHandle != 0 {
		text += fmt.Sprintf(", under its persistent SRK %#x", b.SRKHandle)
	}
	if len(b.PCRs) > 0 {
		text += ", bound to PCRs " + b.BoundPCRs().String()
	}
	if b.ExpectsUpdate() {
		text += ", expecting an update"
	}
	if b.ExpectsAny {
		text += " to any values"
	}
	if b.KeepOld {
		text += " that keeps the old values until --commit"
	}
	if id.Anchor != nil {
		text += ", anchored at " + id.Anchor.String()
	}
	if len(b.Recovery) > 0 {
		text += ", with a recovery key"
	}
	return text
}

func (id Identity) checksum() string {
	id.Checksum = ""
	text, _ := json.Marshal(id) // has nothing that can fail
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

func (id Identity) save(fsys disk.FS) error {
	id.Checksum = id.checksum()
	text, err := json.MarshalIndent(id, "", "  ")
	if err != nil {
		return err
	}
	return disk.WriteFile(fsys, IdentityFile, append(text, '\n'))
}

// LoadIdentity returns nil for a directory in which no device was ever begun.
func LoadIdentity(fsys disk.FS) (*Identity, error) {
	text, err := disk.ReadFile(fsys, IdentityFile)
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
	return nil, ipc.WithHint(fmt.Errorf("%s is missing, but %s is there", IdentityFile, name), remedy)
}

func parseIdentity(text []byte) (*Identity, error) {
	var head struct{ Version int }
	if json.Unmarshal(text, &head) == nil && head.Version > identityVersion {
		return nil, ipc.ErrNewerFormat.With("%s is version %d, and this swtee reads %d", IdentityFile, head.Version, identityVersion)
	}
	damaged := func(how any) error {
		return ipc.WithHint(fmt.Errorf("%s is damaged: %v", IdentityFile, how), discardHint)
	}
	id := new(Identity)
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(id); err != nil {
		return nil, damaged(err)
	}
	if id.Checksum != id.checksum() || id.Phase != Making && id.Phase != Made {
		return nil, damaged("it fails its checksum")
	}
	return id, nil
}
