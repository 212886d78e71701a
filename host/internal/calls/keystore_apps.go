package calls

import (
	"github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// The requests of this file are those of Android's keystore2. Each names the app that makes it.

// Apps is the number of app IDs.
const Apps = 100_000

// An App is a caller, and its namespace. Android's uid is 100,000 times the user plus
// the ID. ID 0 is the user's default namespace, which the ops that name no app use.
type App struct {
	User wire.UID
	ID   uint32
}

// Key names a key in the app's namespace.
func (a App) Key(alias string) KeyID { return KeyID{User: a.User, Alias: alias, app: a.ID} }

// A Domain is a way to name a key. An app may use only these.
type Domain int32

// The domains, by Android's numbers.
const (
	DomainApp   Domain = 0
	DomainGrant Domain = 1
	DomainKeyID Domain = 4
)

// A Descriptor names a key: by the caller's alias for it, or by the number of a grant or
// of the key itself. A number never names a later key of the same alias.
type Descriptor struct {
	Domain Domain
	Number uint64
	Alias  string
}

// A Permission is a set of things that a grant allows.
type Permission uint32

// The permissions that an app has, by Android's numbers.
const (
	PermissionDelete  Permission = 1
	PermissionGetInfo Permission = 4
	PermissionGrant   Permission = 8
	PermissionRebind  Permission = 32
	PermissionUpdate  Permission = 128
	PermissionUse     Permission = 256
)

// A ResponseCode is keystore2's own reason for a refusal. It travels as the reply's status.
type ResponseCode int32

// The codes, by Android's numbers.
const (
	ResponseCodeSystemError      ResponseCode = 4
	ResponseCodePermissionDenied ResponseCode = 6
	ResponseCodeKeyNotFound      ResponseCode = 7
	ResponseCodeValueCorrupted   ResponseCode = 8
	ResponseCodeBackendBusy      ResponseCode = 18
	ResponseCodeOperationBusy    ResponseCode = 19
	ResponseCodeInvalidArgument  ResponseCode = 20
	ResponseCodeTooMuchData      ResponseCode = 21
)

// A Response is a refusal with one of keystore2's codes, in place of any of KeyMint's.
type Response struct {
	Code ResponseCode
	Told *ipc.Error
}

func (r *Response) Error() string { return r.Told.Cause }
func (r *Response) Unwrap() error { return r.Told }

// An Entry describes a key, or certificates that are stored without one.
type Entry struct {
	Number          uint64
	Level           *keymint.SecurityLevel // of the key, if there is one
	Characteristics []keymint.Characteristics
	Certificate     []byte // the key's own
	Chain           []byte // the others, joined
	Created         keymint.Date
}

// A NewEntry says where a key is to go. It takes the place of any entry of that alias.
type NewEntry struct {
	App   App
	Alias string
	Level keymint.SecurityLevel
}

// CreateEntry generates a key, or imports one that is raw or, if asymmetric, in PKCS #8.
type CreateEntry struct {
	New       NewEntry
	Params    keymint.Params
	Import    *[]byte
	AttestKey *Descriptor   // signs a generated key's certificate
	Identity  keymint.AppID // what an attestation says of the app
}

// Op implements [ipc.Request].
func (CreateEntry) Op() ipc.Op[Entry] { return ipc.Op[Entry]{Code: 19, Name: "createEntry"} }

// ImportWrappedEntry imports a key that was encrypted for one of the caller's.
type ImportWrappedEntry struct {
	New                       NewEntry
	Wrapped                   []byte
	WrappingKey               Descriptor
	Mask                      []byte // zeros if empty
	Params                    keymint.Params
	PasswordSID, BiometricSID authtoken.SID
}

// Op implements [ipc.Request].
func (ImportWrappedEntry) Op() ipc.Op[Entry] {
	return ipc.Op[Entry]{Code: 20, Name: "importWrappedKey"}
}

// GetEntry describes an entry.
type GetEntry struct {
	App App
	Key Descriptor
}

// Op implements [ipc.Request].
func (GetEntry) Op() ipc.Op[Entry] { return ipc.Op[Entry]{Code: 21, Name: "getKeyEntry"} }

// UpdateCertificates replaces an entry's certificates. With only a chain and a free
// alias, it makes an entry that has no key.
type UpdateCertificates struct {
	App                App
	Key                Descriptor
	Certificate, Chain []byte
}

// Op implements [ipc.Request].
func (UpdateCertificates) Op() ipc.Op[Done] {
	return ipc.Op[Done]{Code: 22, Name: "updateSubcomponent"}
}

// ListEntries asks for the next of an app's aliases, in order. There are none after the last.
type ListEntries struct {
	App   App
	After *string
}

// Op implements [ipc.Request].
func (ListEntries) Op() ipc.Op[[]string] { return ipc.Op[[]string]{Code: 23, Name: "listEntries"} }

// DeleteEntry destroys an entry and its grants.
type DeleteEntry GetEntry

// Op implements [ipc.Request].
func (DeleteEntry) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 24, Name: "deleteEntry"} }

// Grant lets another app reach a key, and is answered with the grant's number. Granting
// again changes the permissions.
type Grant struct {
	App     App
	Key     Descriptor
	Grantee App
	Allowed Permission
}

// Op implements [ipc.Request].
func (Grant) Op() ipc.Op[uint64] { return ipc.Op[uint64]{Code: 25, Name: "grant"} }

// Ungrant ends a grant, if there is one.
type Ungrant struct {
	App     App
	Key     Descriptor
	Grantee App
}

// Op implements [ipc.Request].
func (Ungrant) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 26, Name: "ungrant"} }

// CreateOperation is [Begin] with the purpose among the parameters. The challenge is zero
// unless the key needs a token for each operation. A piece of input has at most 32 KiB.
type CreateOperation struct {
	App    App
	Key    Descriptor
	Params keymint.Params
}

// Op implements [ipc.Request].
func (CreateOperation) Op() ipc.Op[Begun] { return ipc.Op[Begun]{Code: 27, Name: "createOperation"} }

// ClearNamespace destroys an app's entries and the grants to it, as uninstalling it does.
type ClearNamespace struct{ App App }

// Op implements [ipc.Request].
func (ClearNamespace) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 28, Name: "clearNamespace"} }

// CheckLevel fails if the device has no KeyMint of that level.
type CheckLevel struct{ Level keymint.SecurityLevel }

// Op implements [ipc.Request].
func (CheckLevel) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 29, Name: "getSecurityLevel"} }
