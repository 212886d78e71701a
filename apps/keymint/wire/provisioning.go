package wire

import "github.com/swtee/swtee/ipc"

// ProvisioningInfo describes an IRemotelyProvisionedComponent.
type ProvisioningInfo struct {
	Version    int32
	Author     string
	EEKCurve   int32
	UniqueID   *string
	KeysPerCSR int32
}

// A MACedKey is a public key in a COSE_Mac0.
type MACedKey struct{ COSE []byte }

// A ProvisioningKey is a key that awaits its certificate.
type ProvisioningKey struct {
	Public MACedKey
	Blob   []byte
}

// A CSR holds the parts of a certificate request in the first format.
type CSR struct {
	DeviceInfo, ProtectedData Reply[[]byte]
	KeysMAC                   []byte
}

// A GetProvisioningInfoRequest describes the remotely provisioned component.
type GetProvisioningInfoRequest struct{}

// Op implements [ipc.Request].
func (GetProvisioningInfoRequest) Op() ipc.Op[Reply[ProvisioningInfo]] {
	return ipc.Op[Reply[ProvisioningInfo]]{Code: 0x41, Name: "getRpcHardwareInfo"}
}

// A GenerateProvisioningKeyRequest makes a P-256 key for a server to certify.
type GenerateProvisioningKeyRequest struct{ TestMode bool }

// Op implements [ipc.Request].
func (GenerateProvisioningKeyRequest) Op() ipc.Op[ProvisioningKey] {
	return ipc.Op[ProvisioningKey]{Code: 0x42, Name: "generateEcdsaP256KeyPair"}
}

// A GenerateCSRRequest asks for a certificate request in the first format.
type GenerateCSRRequest struct {
	TestMode  bool
	Keys      []MACedKey
	EEKChain  []byte
	Challenge []byte
}

// Op implements [ipc.Request].
func (GenerateCSRRequest) Op() ipc.Op[CSR] {
	return ipc.Op[CSR]{Code: 0x43, Name: "generateCertificateRequest"}
}

// A GenerateCSRV2Request asks for a certificate request in the second format.
type GenerateCSRV2Request struct {
	Keys      []MACedKey
	Challenge []byte
}

// Op implements [ipc.Request].
func (GenerateCSRV2Request) Op() ipc.Op[Reply[[]byte]] {
	return ipc.Op[Reply[[]byte]]{Code: 0x44, Name: "generateCertificateRequestV2"}
}
