package ta

import (
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// attestedSince has the version of the attestation schema that brought each tag
// in, if that is later than 1.
var attestedSince = map[wire.Tag]int32{
	wire.Tag(wire.TagAttestationApplicationID):    2,
	wire.Tag(wire.TagAttestationIDBrand):          2,
	wire.Tag(wire.TagAttestationIDDevice):         2,
	wire.Tag(wire.TagAttestationIDProduct):        2,
	wire.Tag(wire.TagAttestationIDSerial):         2,
	wire.Tag(wire.TagAttestationIDIMEI):           2,
	wire.Tag(wire.TagAttestationIDMEID):           2,
	wire.Tag(wire.TagAttestationIDManufacturer):   2,
	wire.Tag(wire.TagAttestationIDModel):          2,
	wire.Tag(wire.TagTrustedUserPresenceRequired): 3,
	wire.Tag(wire.TagTrustedConfirmationRequired): 3,
	wire.Tag(wire.TagUnlockedDeviceRequired):      3,
	wire.Tag(wire.TagVendorPatchlevel):            3,
	wire.Tag(wire.TagBootPatchlevel):              3,
	wire.Tag(wire.TagEarlyBootOnly):               4,
	wire.Tag(wire.TagDeviceUniqueAttestation):     4,
	wire.Tag(wire.TagRSAOAEPMGFDigest):            100,
	wire.Tag(wire.TagUsageCountLimit):             100,
	wire.Tag(wire.TagAttestationIDSecondIMEI):     300,
	wire.Tag(wire.TagModuleHash):                  400,
	wire.Tag(wire.TagMLDSAVariant):                500,
}

// keymasterVersions has the implementation's version for the schemas from before KeyMint.
var keymasterVersions = map[int32]int32{1: 2, 2: 3, 3: 4, 4: 41}

// firstWithStrongBox is the first schema that has a StrongBox's level.
const firstWithStrongBox = 3

// apply makes an attestation one of the level and the schema that the settings ask for.
func (s Attestation) apply(a *wire.Attestation) {
	if s.InSoftware && a.Level == wire.LevelTEE {
		a.Level, a.KeyMintLevel = wire.LevelSoftware, wire.LevelSoftware
		a.Software, a.Hardware = append(a.Software, a.Hardware...), nil
	}
	version := s.Version
	if version == 0 {
		return
	}
	if a.Level == wire.LevelStrongBox {
		version = max(version, firstWithStrongBox)
	}
	a.Version, a.KeyMintVersion = version, version
	if keymaster, ok := keymasterVersions[version]; ok {
		a.KeyMintVersion = keymaster
	}
	newer := func(p wire.Param) bool { return attestedSince[p.Tag()] > version }
	a.Software, a.Hardware = slices.DeleteFunc(a.Software, newer), slices.DeleteFunc(a.Hardware, newer)
}
