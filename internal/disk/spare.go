package disk

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"sync"
)

// spareSize is more than the files of one user of the lock screen can take.
const (
	spareSize  = 256 << 10
	sparePiece = 16 << 10
)

// A Spare is a file that holds nothing but room, for changes that must be possible
// on a full disk. It is safe for concurrent use.
type Spare struct {
	FS FS
	// Name should end in [Temporary], which keeps it out of listings and snapshots.
	Name string

	mu        sync.Mutex
	borrowers int
}

// Keep takes as much of the room as the disk has, unless that is lent.
func (s *Spare) Keep() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.borrowers > 0 {
		return nil
	}
	file, err := s.FS.Open(s.Name)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = s.FS.Create(s.Name)
	}
	if err != nil {
		return err
	}
	defer file.Close()
	piece := make([]byte, sparePiece)
	if n, _ := file.ReadAt(piece[:1], spareSize-1); n == 1 {
		return nil
	}
	_, _ = rand.Read(piece) // never fails; a file system may keep zeros in no room at all
	for offset := int64(0); offset < spareSize; offset += sparePiece {
		if _, err := file.WriteAt(piece, offset); err != nil {
			return err
		}
	}
	return nil
}

// Lend frees the room until the result is called, which takes it back like Keep.
func (s *Spare) Lend() (takeBack func() error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.borrowers++
	_ = s.FS.Remove(s.Name) // if the room is needed, the borrower's write says so
	return func() error {
		s.mu.Lock()
		s.borrowers--
		s.mu.Unlock()
		return s.Keep()
	}
}
