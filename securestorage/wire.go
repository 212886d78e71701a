package securestorage

import (
	"strings"

	"github.com/swtee/swtee/ipc"
)

// Port is where the service listens. It admits trusted apps only.
const Port = "com.android.trusty.storage.client"

const (
	maxName        = 159 // as in Trusty
	maxProofSize   = 32 << 10
	maxCommitSize  = 1 << 20
	maxCommitFiles = 256
)

// A Class is what a file is protected against.
type Class uint8

// Both classes are encrypted, and neither can be altered or rolled back unseen.
const (
	// TamperProof files live in RPMB, where the host cannot destroy them. Each
	// has at most 32 KiB.
	TamperProof Class = iota
	// TamperDetect files live on the host's disk, with their keys in RPMB. Each
	// has at most 1 MiB.
	TamperDetect
)

// The failures of secure storage.
var (
	ErrNotFound = &ipc.Error{Kind: "storage.not_found", Cause: "no such file in secure storage"}
	ErrInvalid  = &ipc.Error{Kind: "storage.invalid", Cause: "invalid storage request"}
	ErrConflict = &ipc.Error{Kind: "storage.conflict", Cause: "another transaction committed first", Remedy: "begin again"}
	ErrFull     = &ipc.Error{
		Kind: "storage.full", Cause: "secure storage is full",
		Remedy: "delete users or keys that are no longer needed, or make a device with a larger RPMB partition",
	}
	ErrDamaged = &ipc.Error{
		Kind: "storage.damaged", Cause: "secure storage is damaged",
		Remedy: "put back the file as the device last wrote it, or erase the device with `swtee reset`",
	}
	ErrUnavailable = &ipc.Error{
		Kind: "storage.unavailable", Cause: "secure storage is unavailable",
		Remedy: "check the RPMB device, its disk and an anchor's TPM; service resumes when they work again",
	}
)

// A version numbers a commit, and with it the files that the commit wrote.
type version uint64

const absent version = 0

type readRequest struct{ Name string }

type readReply struct {
	Version version
	Data    []byte
}

func (readRequest) Op() ipc.Op[readReply] { return ipc.Op[readReply]{Code: 1, Name: "read"} }

type listRequest struct{ Prefix string }

func (listRequest) Op() ipc.Op[[]string] { return ipc.Op[[]string]{Code: 2, Name: "list"} }

type commitRequest struct {
	Seen    []seen
	Changes []change
}

func (commitRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 3, Name: "commit"} }

// A reservedCommitRequest is a commit that may take from the reserve.
type reservedCommitRequest commitRequest

func (reservedCommitRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 5, Name: "commit"} }

// An unanchoredCommitRequest is a reserved commit that an anchor need not follow.
type unanchoredCommitRequest commitRequest

func (unanchoredCommitRequest) Op() ipc.Op[struct{}] {
	return ipc.Op[struct{}]{Code: 6, Name: "commit"}
}

type deleteAllRequest struct{ Prefix string }

func (deleteAllRequest) Op() ipc.Op[struct{}] { return ipc.Op[struct{}]{Code: 4, Name: "deleteAll"} }

type seen struct {
	Name    string
	Version version
}

type change struct {
	Name   string
	Delete bool
	Class  Class
	Data   []byte
}

func (r commitRequest) check() error {
	if len(r.Changes) > maxCommitFiles || len(r.Seen) > maxCommitFiles {
		return ErrInvalid.With("a transaction reads and changes at most %d files", maxCommitFiles)
	}
	total := 0
	names := make(map[string]bool, len(r.Changes))
	for _, c := range r.Changes {
		total += len(c.Data)
		switch {
		case checkName(c.Name) != nil:
			return checkName(c.Name)
		case names[c.Name]:
			return ErrInvalid.With("%s is changed twice", c.Name)
		case c.Class > TamperDetect:
			return ErrInvalid.With("class %d is unknown", c.Class)
		case c.Class == TamperProof && len(c.Data) > maxProofSize:
			return ErrInvalid.With("%s has %d bytes, and a tamper-proof file at most %d", c.Name, len(c.Data), maxProofSize)
		case total > maxCommitSize:
			return ErrInvalid.With("a transaction writes at most %d bytes", maxCommitSize)
		}
		names[c.Name] = true
	}
	return nil
}

func checkName(name string) error {
	const allowed = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789.-_"
	if name == "" || len(name) > maxName || strings.Trim(name, allowed) != "" {
		return ErrInvalid.With("a name is 1 to %d letters, digits, dots, dashes or underscores", maxName)
	}
	return nil
}
