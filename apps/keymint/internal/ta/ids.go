package ta

import (
	"bytes"
	"context"
	"crypto/subtle"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

const (
	// idsFile holds the CBOR of the IDs last provisioned, or nothing once they are destroyed.
	idsFile   = "attestation-ids"
	maxIDSize = 256
)

func byTag(ids wire.AttestationIDs) map[wire.BytesTag][]byte {
	return map[wire.BytesTag][]byte{
		wire.TagAttestationIDBrand: ids.Brand, wire.TagAttestationIDDevice: ids.Device, wire.TagAttestationIDProduct: ids.Product,
		wire.TagAttestationIDSerial: ids.Serial, wire.TagAttestationIDIMEI: ids.IMEI, wire.TagAttestationIDSecondIMEI: ids.SecondIMEI,
		wire.TagAttestationIDMEID: ids.MEID, wire.TagAttestationIDManufacturer: ids.Manufacturer, wire.TagAttestationIDModel: ids.Model,
	}
}

// setAttestationIDs takes the first IDs of a boot. They go to storage, because
// they may not fit the memory that outlives a crash.
func (t *TA) setAttestationIDs(ctx context.Context, r wire.SetAttestationIDsRequest) (done struct{}, _ error) {
	t.provisioning.Lock()
	defer t.provisioning.Unlock()
	switch boot := t.bootState(); {
	case boot.HasIDs:
		return done, nil
	case boot.EarlyBootOver: // or any client could name a device that has no IDs
		return done, wire.ErrEarlyBootEnded
	}
	for tag, id := range byTag(r.IDs) {
		if len(id) > maxIDSize {
			return done, wire.ErrInvalidInputLength.With("%v has more than %d bytes", wire.Tag(tag), maxIDSize)
		}
	}
	content, err := ipc.Marshal(r.IDs)
	if err != nil {
		return done, err
	}
	stored, found, err := readFile(ctx, t.platform.Storage, idsFile)
	destroyed := found && len(stored) == 0
	if err == nil && !destroyed && !bytes.Equal(stored, content) {
		err = writeFile(ctx, t.platform.Storage, idsFile, content)
	}
	if err != nil {
		return done, err
	}
	return done, t.changeBoot(func(boot *bootState) error {
		boot.HasIDs = true
		return nil
	})
}

func (t *TA) destroyAttestationIDs(ctx context.Context, _ wire.DestroyAttestationIDsRequest) (struct{}, error) {
	if t.bootState().version() >= keyMint5 {
		return struct{}{}, wire.ErrUnimplemented.With("KeyMint 5 has dropped this call")
	}
	t.provisioning.Lock()
	defer t.provisioning.Unlock()
	return struct{}{}, writeFile(ctx, t.platform.Storage, idsFile, nil)
}

// loadIDs returns nil if this boot was given none.
func (t *TA) loadIDs(ctx context.Context) (*wire.AttestationIDs, error) {
	stored, found, err := readFile(ctx, t.platform.Storage, idsFile)
	ids := new(wire.AttestationIDs)
	switch {
	case err != nil:
		return nil, err
	case found && len(stored) == 0:
		return nil, wire.ErrCannotAttestIDs.With("the IDs were destroyed")
	case !found, !t.bootState().HasIDs:
		return nil, nil
	case ipc.Unmarshal(stored, ids) != nil:
		return nil, wire.ErrVersionMismatch.With("%s is not in format %d", idsFile, fileVersion)
	}
	return ids, nil
}

// checkIDs refuses to attest an ID that is not this device's.
func (t *TA) checkIDs(ctx context.Context, params wire.Params) error {
	idTags := byTag(wire.AttestationIDs{})
	if !slices.ContainsFunc(params, func(p wire.Param) bool { _, isID := idTags[wire.BytesTag(p.Tag())]; return isID }) {
		return nil
	}
	ids, err := t.loadIDs(ctx)
	if err != nil {
		return err
	}
	if ids == nil {
		return wire.ErrCannotAttestIDs.With("the device was given none")
	}
	// Android does not promise in which order it lists a device's radios.
	otherIMEI := map[wire.BytesTag][]byte{wire.TagAttestationIDIMEI: ids.SecondIMEI, wire.TagAttestationIDSecondIMEI: ids.IMEI}
	same := 1 // all are compared, so that the time does not show which was wrong
	for tag, id := range byTag(*ids) {
		claimed, ok := tag.Get(params)
		if !ok {
			continue
		}
		match := subtle.ConstantTimeCompare(claimed, id)
		if other := otherIMEI[tag]; len(other) > 0 {
			match |= subtle.ConstantTimeCompare(claimed, other)
		}
		same &= match
	}
	if same != 1 {
		return wire.ErrCannotAttestIDs.With("they are not this device's")
	}
	return nil
}
