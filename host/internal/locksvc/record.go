package locksvc

import (
	"context"
	"fmt"
	"strconv"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/host/locksettings"
)

const recordVersion = 1

// A record is one user's file. Replacing it is the moment at which any change
// happens. What must be done around that moment is listed in it, for the next
// boot to finish.
type record struct {
	User     wire.UID
	Current  *protector // nil until a credential has been set
	Recovery *protector
	Failures synthetic.Counter
	// Handle is of the synthetic password's enrollment under the user's own uid.
	Handle wire.Handle

	// Garbage is to be destroyed: replaced protectors, and one still being made.
	Garbage []holdings
	// StaleSID says that the user's SID and fingers are to be destroyed.
	StaleSID bool
	// Wiped are the slots that this user has given back.
	Wiped []weaver.Slot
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

func (p *protector) primary() string {
	if p.Holdings.Slot != nil {
		return "weaver"
	}
	return "gatekeeper"
}

func (r *record) secured() bool { return r.Current != nil && r.Current.Password != nil }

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
	_, err := s.Files.Load(fileName(user), recordVersion, r)
	return r, err
}

func (s *server) loadSecured(ctx context.Context, user wire.UID) (*record, error) {
	r, err := s.load(user)
	if err == nil && !r.secured() {
		err = s.noCredential(ctx, r)
	}
	return r, err
}

// noCredential tells a user who has none from one whose file may be lost.
func (s *server) noCredential(ctx context.Context, r *record) error {
	err := locksettings.ErrNoCredential.With("user %d", r.User)
	if enrolled, _ := s.enrolled(ctx, r.User); enrolled && r.Current == nil {
		err.Cause += ", although Gatekeeper has an enrollment"
		err.Remedy = fmt.Sprintf("if %s/%s was lost, put it back", s.Files.Path, fileName(r.User))
	}
	return err
}

func (s *server) loadAll() (records []*record, _ error) {
	names, err := s.Files.List("")
	for _, name := range names {
		if _, err := strconv.Atoi(name); err != nil { // not ours: a copy that someone made, say
			continue
		}
		r := new(record)
		if _, err := s.Files.Load(name, recordVersion, r); err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, err
}
