package locksvc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

const recordVersion = 2

// A record is one user's file. Replacing it is the moment at which any change
// happens. What must be done around that moment is listed in it, for the next
// boot to finish.
type record struct {
	User     wire.UID
	Current  *protector // nil until a credential has been set
	Recovery *protector
	// Handle is of the synthetic password's enrollment under the user's own uid.
	Handle wire.Handle

	// Garbage is to be destroyed: replaced protectors, and one still being made.
	Garbage []holdings
	// StaleSID says that the user's SID and fingers are to be destroyed.
	StaleSID bool
	// Wiped are slots that this user gave back, in a release that overwrote them.
	Wiped []weaver.Slot
	// Offered are recovery tokens that are not yet known to have been delivered.
	// They work beside Recovery.
	Offered []protector

	version1         bool // the file is still in that format
	version1Failures synthetic.Counter
}

// A recordV1 holds the failure count too.
type recordV1 struct {
	User              wire.UID
	Current, Recovery *protector
	Failures          synthetic.Counter
	Handle            wire.Handle
	Garbage           []holdings
	StaleSID          bool
	Wiped             []weaver.Slot
}

// A protector is the synthetic password, wrapped.
type protector struct {
	Holdings       holdings
	Password       *synthetic.PasswordData // nil for a recovery token, or no credential
	Secdiscardable []byte                  // unless it has a slot
	Blob           []byte
}

type protectorID uint64

func (id protectorID) alias() string { return fmt.Sprintf("synthetic_password_%x", uint64(id)) }

// holdings are a protector's parts in the TEE: a keystore key, and for a
// credential either a slot or an enrollment.
type holdings struct {
	ID   protectorID
	Slot *weaver.Slot
	UID  *wire.UID
}

func (p *protector) credentialType() calls.Type { return calls.Type(p.Password.Type) }

func (p *protector) primary() string {
	if p.Holdings.Slot != nil {
		return "weaver"
	}
	return "gatekeeper"
}

func (r *record) secured() bool { return r.Current != nil && r.Current.Password != nil }

// tokens returns the protectors of every recovery token that works.
func (r *record) tokens() (all []*protector) {
	if r.Recovery != nil {
		all = append(all, r.Recovery)
	}
	for i := range r.Offered {
		all = append(all, &r.Offered[i])
	}
	return all
}

// protectors returns every protector that works, the credential's first.
func (r *record) protectors() []*protector {
	if r.Current == nil {
		return r.tokens()
	}
	return append([]*protector{r.Current}, r.tokens()...)
}

// aliases returns those of all the keys that the record knows of.
func (r *record) aliases() (all []string) {
	for _, p := range r.protectors() {
		all = append(all, p.Holdings.ID.alias())
	}
	for _, h := range r.Garbage {
		all = append(all, h.ID.alias())
	}
	return all
}

// discardTokens ends every recovery token.
func (r *record) discardTokens() {
	r.discard(r.tokens()...)
	r.Recovery, r.Offered = nil, nil
}

// discard adds protectors to the garbage.
func (r *record) discard(protectors ...*protector) {
	for _, p := range protectors {
		if p != nil {
			r.Garbage = append(r.Garbage, p.Holdings)
		}
	}
}

func fileName(user wire.UID) string { return fmt.Sprint(int32(user)) }

func (s *server) save(r *record) error { return s.Files.Save(fileName(r.User), recordVersion, *r) }

func (s *server) load(user wire.UID) (*record, error) {
	if err := calls.CheckUser(user); err != nil {
		return nil, err
	}
	r := &record{User: user}
	return r, s.loadFile(fileName(user), r)
}

// loadFile reads either version. It leaves r alone if there is no file.
func (s *server) loadFile(name string, r *record) error {
	_, err := s.Files.Load(name, recordVersion, r)
	if !errors.Is(err, disk.ErrDamaged) {
		return err
	}
	var old recordV1
	if found, _ := s.Files.Load(name, 1, &old); !found {
		return ipc.WithHint(err, fmt.Sprintf(
			"put the file back; failing that, remove it and run `swtee lock set --reset --user %s`, which gives up that user's storage key and bound keys, and nothing else", name))
	}
	*r = record{
		User: old.User, Current: old.Current, Recovery: old.Recovery, Handle: old.Handle,
		Garbage: old.Garbage, StaleSID: old.StaleSID, Wiped: old.Wiped,
		version1: true, version1Failures: old.Failures,
	}
	return nil
}

func (s *server) loadSecured(ctx context.Context, user wire.UID) (*record, error) {
	r, err := s.load(user)
	if err != nil {
		return nil, err
	}
	if !r.secured() {
		return nil, s.noCredential(ctx, r)
	}
	return r, nil
}

// noCredential tells a user who has none from one whose file is lost.
func (s *server) noCredential(ctx context.Context, r *record) error {
	none := locksettings.ErrNoCredential.With("user %d", r.User)
	err := s.checkUnsecured(ctx, r)
	if errors.Is(err, errAstray) {
		return &ipc.Error{Kind: none.Kind, Cause: err.Error(), Remedy: s.putBack(r)}
	}
	return cmp.Or[error](err, none)
}

// recordNames leaves out the counts, and what is not ours: a copy that someone made, say.
func recordNames(files service.Folder) ([]string, error) {
	names, err := files.List("")
	return slices.DeleteFunc(names, func(name string) bool { return strings.Trim(name, "0123456789") != "" }), err
}

// CheckVersions refuses files that [Start] would find to be of a later release.
func CheckVersions(files service.Folder) error {
	names, _ := recordNames(files) // Start reports any other fault
	for _, name := range names {
		if err := disk.CheckVersion(files.Disk, path.Join(files.Path, name), recordVersion); err != nil {
			return err
		}
	}
	return nil
}

func (s *server) loadAll() (records []*record, _ error) {
	names, err := recordNames(s.Files)
	for _, name := range names {
		r := new(record)
		if err := s.loadFile(name, r); err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, err
}
