package calls

import (
	"github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// MaxPiece is the most input that one [Update] carries.
const MaxPiece = 1 << 20

// A KeyID names a key.
type KeyID struct {
	User  wire.UID
	Alias string
	// Protector selects the lock screen's own keys, which only it can reach.
	Protector bool

	app uint32 // see App.Key
}

// App returns the app in whose namespace the key is.
func (id KeyID) App() App { return App{id.User, id.app} }

// A Key describes a key.
type Key struct {
	Alias           string
	Characteristics []keymint.Characteristics
	Certificates    []keymint.Certificate
	Uses            uint32
	Lost            bool
}

// Material is a key to import.
type Material struct {
	Format keymint.KeyFormat
	Data   []byte
}

// Begun answers [Begin].
type Begun struct {
	Operation, Challenge uint64
	Params               keymint.Params
}

// CreateKey generates a key, or imports it if there is material.
type CreateKey struct {
	ID       KeyID
	Params   keymint.Params
	Material *Material
}

// Op implements [ipc.Request].
func (CreateKey) Op() ipc.Op[Key] { return ipc.Op[Key]{Code: 1, Name: "createKey"} }

// GetKey describes a key.
type GetKey struct{ ID KeyID }

// Op implements [ipc.Request].
func (GetKey) Op() ipc.Op[Key] { return ipc.Op[Key]{Code: 2, Name: "getKey"} }

// ListKeys asks for a user's aliases.
type ListKeys struct{ User wire.UID }

// Op implements [ipc.Request].
func (ListKeys) Op() ipc.Op[[]string] { return ipc.Op[[]string]{Code: 3, Name: "listKeys"} }

// DeleteKey destroys a key.
type DeleteKey struct{ ID KeyID }

// Op implements [ipc.Request].
func (DeleteKey) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 4, Name: "deleteKey"} }

// AddToken gives keystore an auth token.
type AddToken struct{ Token authtoken.Token }

// Op implements [ipc.Request].
func (AddToken) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 5, Name: "addAuthToken"} }

// BindKey asks for the ID to which a user's key should be bound.
type BindKey struct {
	User  wire.UID
	Types authtoken.Type
}

// Op implements [ipc.Request].
func (BindKey) Op() ipc.Op[authtoken.SID] { return ipc.Op[authtoken.SID]{Code: 6, Name: "getBinding"} }

// Begin starts an operation, which lasts no longer than the channel.
type Begin struct {
	ID      KeyID
	Purpose keymint.Purpose
	Params  keymint.Params
}

// Op implements [ipc.Request].
func (Begin) Op() ipc.Op[Begun] { return ipc.Op[Begun]{Code: 7, Name: "begin"} }

// UpdateAAD adds associated data.
type UpdateAAD struct {
	Operation uint64
	Input     []byte
}

// Op implements [ipc.Request].
func (UpdateAAD) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 8, Name: "updateAad"} }

// Update adds input.
type Update struct {
	Operation uint64
	Input     []byte
}

// Op implements [ipc.Request].
func (Update) Op() ipc.Op[[]byte] { return ipc.Op[[]byte]{Code: 9, Name: "update"} }

// Finish ends an operation.
type Finish struct {
	Operation        uint64
	Input, Signature []byte
}

// Op implements [ipc.Request].
func (Finish) Op() ipc.Op[[]byte] { return ipc.Op[[]byte]{Code: 10, Name: "finish"} }

// Abort gives up an operation.
type Abort struct{ Operation uint64 }

// Op implements [ipc.Request].
func (Abort) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 11, Name: "abort"} }

// CheckKey fails unless KeyMint answers, and could use a protector's key. It
// changes nothing.
type CheckKey struct{ ID KeyID }

// Op implements [ipc.Request].
func (CheckKey) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 12, Name: "checkKey"} }

// UpgradeKey binds a protector's key to the running system. Using such a key does
// not, since that happens before a guess is known to be right.
type UpgradeKey struct{ ID KeyID }

// Op implements [ipc.Request].
func (UpgradeKey) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 13, Name: "upgradeKey"} }

// CreateStrongBoxKey is [CreateKey], in the StrongBox.
type CreateStrongBoxKey CreateKey

// Op implements [ipc.Request].
func (CreateStrongBoxKey) Op() ipc.Op[Key] { return ipc.Op[Key]{Code: 14, Name: "createStrongBoxKey"} }

// GetKeyState asks whether a key would work now.
type GetKeyState struct{ ID KeyID }

// Op implements [ipc.Request].
func (GetKeyState) Op() ipc.Op[string] { return ipc.Op[string]{Code: 15, Name: "getKeyState"} }

// SurveyKeys holds the aliases of a user's protectors against the keys that KeyMint
// knows by name, and with Files against keystore's files too.
type SurveyKeys struct {
	User  wire.UID
	Known []string
	Files bool
}

// A Survey answers [SurveyKeys].
type Survey struct {
	Stray   bool     // there is a key that is not among the known
	Unnamed []string // those of the known that KeyMint does not know by name
}

// Op implements [ipc.Request].
func (SurveyKeys) Op() ipc.Op[Survey] { return ipc.Op[Survey]{Code: 16, Name: "surveyKeys"} }

// DeleteStrayKeys destroys the keys of a user's protectors, but for the known aliases.
type DeleteStrayKeys struct {
	User  wire.UID
	Known []string
}

// Op implements [ipc.Request].
func (DeleteStrayKeys) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 17, Name: "deleteStrayKeys"} }

// AddConfirmation gives keystore the token for a message that the user has confirmed.
// The next finish with a key that needs a confirmation uses it up.
type AddConfirmation struct{ Token []byte }

// Op implements [ipc.Request].
func (AddConfirmation) Op() ipc.Op[Done] { return ipc.Op[Done]{Code: 18, Name: "addConfirmation"} }
