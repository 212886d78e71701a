package ta

import (
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// attestedSince has the version of the attestation schema that brought each tag
// in, if that is later than 3.
var attestedSince = map[wire.Tag]int32{
	wire.Tag(wire.TagEarlyBootOnly):           4,
	wire.Tag(wire.TagDeviceUniqueAttestation): 4,
	wire.Tag(wire.TagRSAOAEPMGFDigest):        100,
	wire.Tag(wire.TagUsageCountLimit):         100,
	wire.Tag(wire.TagAttestationIDSecondIMEI): 300,
	wire.Tag(wire.TagModuleHash):              400,
}

// keymasterVersions has the implementation's version for the schemas from before KeyMint.
var keymasterVersions = map[int32]int32{3: 4, 4: 41}

// backdate makes an attestation one of an older schema. Version zero leaves it as it is.
func backdate(a *wire.Attestation, version int32) {
	if version == 0 {
		return
	}
	a.Version, a.KeyMintVersion = version, version
	if keymaster, ok := keymasterVersions[version]; ok {
		a.KeyMintVersion = keymaster
	}
	newer := func(p wire.Param) bool { return attestedSince[p.Tag()] > version }
	a.Software, a.Hardware = slices.DeleteFunc(a.Software, newer), slices.DeleteFunc(a.Hardware, newer)
}
