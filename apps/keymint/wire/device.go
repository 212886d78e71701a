package wire

import "github.com/swtee/swtee/ipc"

// A Reply is an answer with one field.
type Reply[T any] struct{ Value T }

// HardwareInfo describes a KeyMint.
type HardwareInfo struct {
	Version                int32
	Level                  SecurityLevel
	Name, Author           string
	TimestampTokenRequired bool
}

// A CreatedKey is a new key. Only the device that made the blob can use it.
type CreatedKey struct {
	Blob            []byte
	Characteristics []Characteristics
	// Certificates starts with the key's own. It is empty for a symmetric key.
	Certificates []Certificate
}

// Characteristics are the parameters of a key that one level enforces.
type Characteristics struct {
	Level  SecurityLevel
	Params Params
}

// A Certificate is an X.509 certificate.
type Certificate struct{ DER []byte }

// An AttestationKey is an ATTEST_KEY that is to sign a new key's certificate.
type AttestationKey struct {
	Blob          []byte
	Params        Params
	IssuerSubject []byte // DER
}

// A Handle names an operation in progress.
type Handle int64

// Begun describes an operation that has just started.
type Begun struct {
	// Challenge is what a token for this one operation must carry.
	Challenge int64
	// Params holds the nonce, if KeyMint chose one.
	Params Params
	Handle Handle
}

// A GetHardwareInfoRequest asks which KeyMint this is.
type GetHardwareInfoRequest struct{}

// Op implements [ipc.Request].
func (GetHardwareInfoRequest) Op() ipc.Op[Reply[HardwareInfo]] {
	return ipc.Op[Reply[HardwareInfo]]{Code: 0x11, Name: "getHardwareInfo"}
}

// An AddRNGEntropyRequest offers up to 2,048 bytes to the random number generator.
type AddRNGEntropyRequest struct{ Data []byte }

// Op implements [ipc.Request].
func (AddRNGEntropyRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x12, Name: "addRngEntropy"}
}

// A GenerateKeyRequest makes a key.
type GenerateKeyRequest struct {
	Params         Params
	AttestationKey *AttestationKey
}

// Op implements [ipc.Request].
func (GenerateKeyRequest) Op() ipc.Op[Reply[CreatedKey]] {
	return ipc.Op[Reply[CreatedKey]]{Code: 0x13, Name: "generateKey"}
}

// An ImportKeyRequest turns key material into a key.
type ImportKeyRequest struct {
	Params         Params
	Format         KeyFormat
	Data           []byte
	AttestationKey *AttestationKey
}

// Op implements [ipc.Request].
func (ImportKeyRequest) Op() ipc.Op[Reply[CreatedKey]] {
	return ipc.Op[Reply[CreatedKey]]{Code: 0x14, Name: "importKey"}
}

// An ImportWrappedKeyRequest imports a key that was encrypted to one of the device's.
type ImportWrappedKeyRequest struct {
	Wrapped      []byte
	WrappingBlob []byte
	MaskingKey   []byte
	Params       Params
	PasswordSID  int64
	BiometricSID int64
}

// Op implements [ipc.Request].
func (ImportWrappedKeyRequest) Op() ipc.Op[Reply[CreatedKey]] {
	return ipc.Op[Reply[CreatedKey]]{Code: 0x15, Name: "importWrappedKey"}
}

// An UpgradeKeyRequest binds a key to the running versions. The new blob is
// empty if there was nothing to do.
type UpgradeKeyRequest struct {
	Blob   []byte
	Params Params
}

// Op implements [ipc.Request].
func (UpgradeKeyRequest) Op() ipc.Op[Reply[[]byte]] {
	return ipc.Op[Reply[[]byte]]{Code: 0x16, Name: "upgradeKey"}
}

// A DeleteKeyRequest destroys a rollback-resistant key.
type DeleteKeyRequest struct{ Blob []byte }

// Op implements [ipc.Request].
func (DeleteKeyRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x17, Name: "deleteKey"}
}

// A DeleteAllKeysRequest makes every blob useless.
type DeleteAllKeysRequest struct{}

// Op implements [ipc.Request].
func (DeleteAllKeysRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x18, Name: "deleteAllKeys"}
}

// A DestroyAttestationIDsRequest ends ID attestation for good.
type DestroyAttestationIDsRequest struct{}

// Op implements [ipc.Request].
func (DestroyAttestationIDsRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x19, Name: "destroyAttestationIds"}
}

// A BeginRequest starts an operation with a key.
type BeginRequest struct {
	Purpose   Purpose
	Blob      []byte
	Params    Params
	AuthToken *AuthToken
}

// Op implements [ipc.Request].
func (BeginRequest) Op() ipc.Op[Reply[Begun]] {
	return ipc.Op[Reply[Begun]]{Code: 0x1a, Name: "begin"}
}

// An EarlyBootEndedRequest retires EARLY_BOOT_ONLY keys until the next boot.
type EarlyBootEndedRequest struct{}

// Op implements [ipc.Request].
func (EarlyBootEndedRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x1c, Name: "earlyBootEnded"}
}

// A ConvertStorageKeyRequest rewraps a storage key for this boot.
type ConvertStorageKeyRequest struct{ Blob []byte }

// Op implements [ipc.Request].
func (ConvertStorageKeyRequest) Op() ipc.Op[Reply[[]byte]] {
	return ipc.Op[Reply[[]byte]]{Code: 0x1d, Name: "convertStorageKeyToEphemeral"}
}

// A GetKeyCharacteristicsRequest asks what a key may do.
type GetKeyCharacteristicsRequest struct {
	Blob            []byte
	ApplicationID   []byte
	ApplicationData []byte
}

// Op implements [ipc.Request].
func (GetKeyCharacteristicsRequest) Op() ipc.Op[Reply[[]Characteristics]] {
	return ipc.Op[Reply[[]Characteristics]]{Code: 0x1e, Name: "getKeyCharacteristics"}
}

// An UpdateAADRequest gives an operation associated data.
type UpdateAADRequest struct {
	Handle    Handle
	Input     []byte
	AuthToken *AuthToken
	TimeStamp *TimeStampToken
}

// Op implements [ipc.Request].
func (UpdateAADRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x31, Name: "updateAad"}
}

// An UpdateRequest gives an operation input.
type UpdateRequest struct {
	Handle    Handle
	Input     []byte
	AuthToken *AuthToken
	TimeStamp *TimeStampToken
}

// Op implements [ipc.Request].
func (UpdateRequest) Op() ipc.Op[Reply[[]byte]] {
	return ipc.Op[Reply[[]byte]]{Code: 0x32, Name: "update"}
}

// A FinishRequest completes an operation.
type FinishRequest struct {
	Handle            Handle
	Input             *[]byte
	Signature         *[]byte
	AuthToken         *AuthToken
	TimeStamp         *TimeStampToken
	ConfirmationToken *[]byte
}

// Op implements [ipc.Request].
func (FinishRequest) Op() ipc.Op[Reply[[]byte]] {
	return ipc.Op[Reply[[]byte]]{Code: 0x33, Name: "finish"}
}

// An AbortRequest gives up an operation.
type AbortRequest struct{ Handle Handle }

// Op implements [ipc.Request].
func (AbortRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 0x34, Name: "abort"}
}
