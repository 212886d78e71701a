package keystoresvc

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/ipc"
)

// KeyMint knows a protector's key by name, so it can be found and destroyed whatever
// has become of its file. One that an earlier release made has only its file.

func keyName(id calls.KeyID) lockwire.KeyName {
	digest := sha256.Sum256([]byte(id.Alias))
	return lockwire.KeyName{User: id.User, Digest: [8]byte(digest[:])}
}

// deleteProtectorKey needs no mark in the file: the lock screen keeps its own list of
// what it has yet to delete. The caller has the user's turn.
func (s *server) deleteProtectorKey(ctx context.Context, id calls.KeyID) error {
	if err := calls.Tell(ctx, s.beyondHAL, lockwire.EraseKeyRequest{Name: keyName(id)}); err != nil {
		return err
	}
	return s.destroyFile(ctx, fileName(id))
}

// destroyFile is destroy for a file that may be missing or damaged.
func (s *server) destroyFile(ctx context.Context, name string) error {
	e, _, err := loadEntry(s.Files, name)
	if err != nil && !errors.Is(err, disk.ErrDamaged) {
		return err
	}
	return s.destroy(ctx, name, e)
}

// compareNames returns the names that only KeyMint has, and the aliases that it lacks.
func (s *server) compareNames(ctx context.Context, user gatekeeper.UID, known []string) (strays []lockwire.KeyName, unnamed []string, _ error) {
	strays, err := ipc.Call(ctx, s.beyondHAL, lockwire.ListKeysRequest{User: user})
	if err != nil {
		return nil, nil, err
	}
	for _, alias := range known {
		if i := slices.Index(strays, keyName(calls.KeyID{User: user, Alias: alias})); i >= 0 {
			strays = slices.Delete(strays, i, i+1)
		} else {
			unnamed = append(unnamed, alias)
		}
	}
	return strays, unnamed, nil
}

func (s *server) strayFiles(user gatekeeper.UID, known []string) ([]string, error) {
	id := calls.KeyID{User: user, Protector: true}
	files, err := s.Files.List(prefix(id))
	// A name of another length is not ours: a copy that someone made, say.
	files = slices.DeleteFunc(files, func(file string) bool { return len(file) != len(fileName(id)) })
	for _, id.Alias = range known {
		files = slices.DeleteFunc(files, func(file string) bool { return file == fileName(id) })
	}
	return files, err
}

func (s *server) surveyKeys(ctx context.Context, r calls.SurveyKeys) (calls.Survey, error) {
	if err := calls.Only(ctx, calls.LockSettings); err != nil {
		return calls.Survey{}, err
	}
	names, unnamed, err := s.compareNames(ctx, r.User, r.Known)
	var files []string
	if err == nil && r.Files {
		files, err = s.strayFiles(r.User, r.Known)
	}
	return calls.Survey{Stray: len(names)+len(files) > 0, Unnamed: unnamed}, err
}

func (s *server) deleteStrayKeys(ctx context.Context, r calls.DeleteStrayKeys) (done calls.Done, _ error) {
	if err := calls.Only(ctx, calls.LockSettings); err != nil {
		return done, err
	}
	endTurn, err := s.files.Take(ctx, r.User)
	if err != nil {
		return done, err
	}
	defer endTurn()
	names, _, err := s.compareNames(ctx, r.User, r.Known)
	if err != nil {
		return done, err
	}
	for _, name := range names {
		if err := calls.Tell(ctx, s.beyondHAL, lockwire.EraseKeyRequest{Name: name}); err != nil {
			return done, err
		}
	}
	files, err := s.strayFiles(r.User, r.Known)
	if err != nil {
		return done, err
	}
	for _, file := range files {
		if err := s.destroyFile(ctx, file); err != nil {
			return done, err
		}
	}
	return done, nil
}
