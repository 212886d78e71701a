package wire

import "github.com/swtee/swtee/ipc"

// SharedSecretParameters are one party's share of the token key agreement.
type SharedSecretParameters struct{ Seed, Nonce []byte }

// AttestationIDs are the identifiers that a device can attest.
type AttestationIDs struct {
	Brand, Device, Product, Serial, IMEI, SecondIMEI, MEID, Manufacturer, Model []byte
}

// A GetSharedSecretParametersRequest asks for this party's share of the agreement.
type GetSharedSecretParametersRequest struct{}

// Op implements [ipc.Request].
func (GetSharedSecretParametersRequest) Op() ipc.Op[Reply[SharedSecretParameters]] {
	return ipc.Op[Reply[SharedSecretParameters]]{Code: 0x51, Name: "getSharedSecretParameters"}
}

// A ComputeSharedSecretRequest derives the token key from every party's
// parameters, sorted. The reply is equal among parties that agree.
type ComputeSharedSecretRequest struct{ Parties []SharedSecretParameters }

// Op implements [ipc.Request].
func (ComputeSharedSecretRequest) Op() ipc.Op[Reply[[]byte]] {
	return ipc.Op[Reply[[]byte]]{Code: 0x52, Name: "computeSharedSecret"}
}

// A GenerateTimeStampRequest asks for a signed reading of the secure clock.
type GenerateTimeStampRequest struct{ Challenge int64 }

// Op implements [ipc.Request].
func (GenerateTimeStampRequest) Op() ipc.Op[Reply[TimeStampToken]] {
	return ipc.Op[Reply[TimeStampToken]]{Code: 0x61, Name: "generateTimeStamp"}
}

// A GetRootOfTrustChallengeRequest asks a StrongBox for a challenge.
type GetRootOfTrustChallengeRequest struct{}

// Op implements [ipc.Request].
func (GetRootOfTrustChallengeRequest) Op() ipc.Op[Reply[[16]byte]] {
	return ipc.Op[Reply[[16]byte]]{Code: 0x71, Name: "getRootOfTrustChallenge"}
}

// A GetRootOfTrustRequest asks for the root of trust as a COSE_Mac0.
type GetRootOfTrustRequest struct{ Challenge [16]byte }

// Op implements [ipc.Request].
func (GetRootOfTrustRequest) Op() ipc.Op[Reply[[]byte]] {
	return ipc.Op[Reply[[]byte]]{Code: 0x72, Name: "getRootOfTrust"}
}

// A SendRootOfTrustRequest hands the root of trust to a StrongBox.
type SendRootOfTrustRequest struct{ RootOfTrust []byte }

// Op implements [ipc.Request].
func (SendRootOfTrustRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x73, Name: "sendRootOfTrust"}
}

// A SetHALInfoRequest reports the versions of the running system.
type SetHALInfoRequest struct {
	OSVersion        uint32 // 160000 for 16.0.0
	OSPatchlevel     uint32 // YYYYMM
	VendorPatchlevel uint32 // YYYYMMDD
}

// Op implements [ipc.Request].
func (SetHALInfoRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x81, Name: "setHalInfo"}
}

// A SetBootInfoRequest reports what the bootloader verified.
type SetBootInfoRequest struct {
	BootKey        []byte
	Locked         bool
	State          BootState
	BootHash       []byte
	BootPatchlevel uint32 // YYYYMMDD
}

// Op implements [ipc.Request].
func (SetBootInfoRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x82, Name: "setBootInfo"}
}

// A SetAttestationIDsRequest provisions the device's identifiers.
type SetAttestationIDsRequest struct{ IDs AttestationIDs }

// Op implements [ipc.Request].
func (SetAttestationIDsRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x83, Name: "setAttestationIds"}
}

// A SetHALVersionRequest reports the HAL's version: 100, 200, 300, 400 or 500.
type SetHALVersionRequest struct{ Version uint32 }

// Op implements [ipc.Request].
func (SetHALVersionRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x84, Name: "setHalVersion"}
}

// A SetAdditionalAttestationInfoRequest reports MODULE_HASH.
type SetAdditionalAttestationInfoRequest struct{ Params Params }

// Op implements [ipc.Request].
func (SetAdditionalAttestationInfoRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x91, Name: "setAdditionalAttestationInfo"}
}
