// Package foreign is a small Gatekeeper and Weaver for the tests of `swtee conform`. It
// shares no code with ours, and can have one bug planted in it.
package foreign

import (
	"crypto/rand"
	"encoding/binary"
	"io"
	"maps"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"
)

// A Board has both apps. Set its fields, and then call Reboot.
type Board struct {
	Bug string
	// These are no bugs, but other ways to be right.
	Legacy      bool // the schedule of AOSP's C++ Gatekeeper
	LikeAOSP    bool // Weaver answers a wrong key with [2, 2], and keeps a deadline through a reboot
	ManualClock bool
	Cannot      string // the verbs of the lab that it lacks

	mu                    sync.Mutex
	passwordKey, tokenKey []byte
	nonce                 []byte
	booted                time.Time
	advanced              int64
	storageOff            bool
	disk, cache           map[string]record // a reboot loses what is only in the cache
	enrollments           uint64            // in this boot
}

// A record is a user's or a slot's.
type record struct {
	sid            uint64
	key, value     []byte
	last, failures int64
	lastGuess      string
}

func (b *Board) has(bug string) bool { return b.Bug == bug }

// pick returns wrong if the board has the bug, and otherwise right.
func pick[T any](b *Board, bug string, wrong, right T) T {
	if b.has(bug) {
		return wrong
	}
	return right
}

func random(size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	return data
}

// Reboot also switches a new board on.
func (b *Board) Reboot() {
	b.mu.Lock()
	defer b.mu.Unlock()
	isNew := b.disk == nil
	if isNew {
		b.disk = map[string]record{}
	}
	if isNew || b.has("a new password key in each boot") {
		b.passwordKey = random(32)
	}
	if isNew || !b.has("one token key for all boots") {
		b.tokenKey = pick(b, "one key for tokens and handles", b.passwordKey, random(32))
	}
	if isNew || !b.has("one nonce for all boots") {
		b.nonce = random(32)
	}
	if isNew || !b.has("the clock goes on through a reboot") {
		b.booted, b.advanced = time.Now(), 0
	}
	b.cache, b.storageOff, b.enrollments = maps.Clone(b.disk), false, 0
	for name, r := range b.cache {
		r.failures = min(r.failures, pick(b, "a reboot sets the count back to 5", 5, r.failures))
		r.failures = pick(b, "a reboot ends a lockout", min(r.failures, 19), r.failures)
		b.cache[name] = r
	}
}

// TokenKey returns this boot's.
func (b *Board) TokenKey() []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.tokenKey
}

// Lab does what a lab command is asked to, and returns its exit status.
func (b *Board) Lab(line string) int {
	verb, argument, _ := strings.Cut(line, " ")
	if strings.Contains(b.Cannot, verb) {
		return 77
	}
	if verb == "reboot" {
		b.Reboot()
		return 0
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if verb == "storage" {
		b.storageOff = argument == "off"
		return 0
	}
	ms, err := strconv.ParseInt(argument, 10, 64)
	if verb != "advance" || err != nil {
		return 2
	}
	b.advanced += ms
	return 0
}

func (b *Board) now() int64 {
	now := b.advanced
	if !b.ManualClock {
		now += time.Since(b.booted).Milliseconds()
	}
	return pick(b, "the clock has 32 bits", now&0xffffffff, now)
}

// store reports success. A record that is not durable stays in the cache.
func (b *Board) store(name string, r record, durable bool) bool {
	if b.storageOff {
		return false
	}
	b.cache[name] = r
	if durable {
		b.disk[name] = r
	}
	return true
}

// Serve answers for one of the apps until the stream ends.
func (b *Board) Serve(stream io.ReadWriter, isWeaver bool) {
	for {
		var size uint32
		if binary.Read(stream, binary.BigEndian, &size) != nil || size > 4096 {
			return
		}
		request := make([]byte, size)
		if _, err := io.ReadFull(stream, request); err != nil {
			return
		}
		reply, err := cbor.Marshal(b.answer(request, isWeaver))
		if err != nil {
			return
		}
		if _, err := stream.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(reply))), reply...)); err != nil {
			return
		}
	}
}

// A list is a CBOR array.
type list = []any

func (b *Board) answer(data []byte, isWeaver bool) list {
	b.mu.Lock()
	defer b.mu.Unlock()
	var request struct {
		_    struct{} `cbor:",toarray"`
		Op   int
		Body cbor.RawMessage
	}
	rest, err := cbor.UnmarshalFirst(data, &request)
	if err != nil || len(rest) > 0 && !b.has("bytes after a request are ignored") {
		request.Op = 0
	}
	answer := b.gatekeeper
	if isWeaver {
		answer = b.weaver
	}
	body, refusal := answer(request.Op, request.Body)
	if refusal != nil {
		return refusal
	}
	return list{0, list{request.Op, body}}
}

// decode reads an array into the fields.
func decode(body []byte, fields ...any) bool {
	var items []cbor.RawMessage
	if cbor.Unmarshal(body, &items) != nil || len(items) != len(fields) {
		return false
	}
	for i, item := range items {
		if cbor.Unmarshal(item, fields[i]) != nil {
			return false
		}
	}
	return true
}
