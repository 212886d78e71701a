package foreign

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
)

func (b *Board) gatekeeper(op int, body []byte) (reply, refusal list) {
	var uid int32
	var challenge int64
	var handle, password []byte
	var handles, passwords [][]byte
	var shares [][2][]byte
	switch {
	case op == 0x10 && decode(body):
		return b.remove(func(name string) bool {
			return strings.HasPrefix(name, "user") && !b.has("deleteAllUsers does nothing")
		}, true)
	case op == 0x11 && decode(body, &uid):
		return b.remove(func(name string) bool {
			return name == b.user(uid) || b.has("deleteUser goes by prefix") && strings.HasPrefix(name, b.user(uid))
		}, b.has("deleting nobody succeeds"))
	case op == 0x20 && decode(body, &uid, &handles, &passwords, &password):
		return b.enroll(uid, slices.Concat(handles...), slices.Concat(passwords...), password)
	case op == 0x21 && decode(body, &uid, &challenge, &handle, &password):
		if refusal := b.check(uid, handle, password); refusal != nil {
			return nil, refusal
		}
		return list{b.has("asks for a re-enroll"), b.token(challenge, binary.LittleEndian.Uint64(handle[1:]))}, nil
	case op == 0x40 && decode(body):
		return list{list{[]byte{}, b.nonce}}, nil
	case op == 0x41 && decode(body, &shares):
		if !slices.ContainsFunc(shares, func(share [2][]byte) bool { return bytes.Equal(share[1], b.nonce) }) && !b.has("agrees without its own share") {
			return nil, list{-1, -38}
		}
		return list{random(32)}, nil
	}
	return nil, general()
}

func general() list { return list{-1, -1} }

func (b *Board) user(uid int32) string {
	return fmt.Sprint("user", pick(b, "a uid has 16 bits", uid&0xffff, uid))
}

func (b *Board) remove(chosen func(name string) bool, mayBeNone bool) (reply, refusal list) {
	if b.storageOff {
		return list{}, pick(b, "a delete that is not stored succeeds", nil, general())
	}
	count := len(b.cache)
	maps.DeleteFunc(b.cache, func(name string, _ record) bool { return chosen(name) })
	maps.DeleteFunc(b.disk, func(name string, _ record) bool { return chosen(name) && !b.has("a delete is lost at a reboot") })
	if len(b.cache) == count && !mayBeNone {
		return nil, general()
	}
	return list{}, nil
}

func (b *Board) enroll(uid int32, handle, current, password []byte) (reply, refusal list) {
	if len(password) == 0 && !b.has("enrolls an empty password") {
		return nil, general()
	}
	var sid uint64
	switch old := b.cache[b.user(uid)]; {
	case len(handle) > 0 && (len(current) > 0 || !b.has("a handle without a password enrolls anew")):
		if refusal := b.checkForEnroll(uid, handle, current); refusal != nil {
			return nil, refusal
		}
		sid = pick(b, "a re-enroll changes the SID", b.newSID(), old.sid)
	case b.has("an untrusted enroll is throttled") && b.left(b.user(uid), false) > 0:
		return nil, list{-2, 1000}
	case b.has("an untrusted enroll keeps the SID") && old.sid != 0:
		sid = old.sid
	default:
		sid = b.newSID()
	}
	salt := pick(b, "no salt", make([]byte, 8), random(8))
	fields := binary.LittleEndian.AppendUint64([]byte{pick(b, "handles of version 1", byte(1), 2)}, sid)
	fields = binary.LittleEndian.AppendUint64(fields, pick(b, "the flags say that the count is in RAM", uint64(0), 1))
	made := slices.Concat(fields, salt, b.signature(slices.Concat(fields, salt), password), pick(b, "a handle of 59 bytes", []byte{1, 0}, []byte{1}))

	r := record{sid: sid, key: made, failures: pick(b, "an enroll keeps the count", b.cache[b.user(uid)].failures, 0)}
	if !b.store(b.user(uid), r, true) && !b.has("an enroll that is not stored succeeds") {
		return nil, general()
	}
	if b.has("a full table forgets the counts") && len(b.cache) > 32 {
		b.clearCounts()
	}
	return list{pick[any](b, "the SID is unsigned", sid, int64(sid)), made}, nil
}

func (b *Board) checkForEnroll(uid int32, handle, current []byte) (refusal list) {
	switch {
	case b.has("a re-enroll needs no password"):
		return nil
	case b.has("a re-enroll is not throttled") && b.matches(handle, current):
		return nil
	case b.has("a re-enroll is not counted") && !b.matches(handle, current):
		return general()
	case b.has("a re-enroll takes any user's handle") && b.matches(handle, current) && binary.LittleEndian.Uint64(handle[1:]) != b.cache[b.user(uid)].sid:
		return nil
	}
	return b.check(uid, handle, current)
}

func (b *Board) newSID() uint64 {
	b.enrollments++
	sid := binary.LittleEndian.Uint64(random(8))
	switch b.Bug {
	case "SIDs count up":
		return uint64(b.booted.UnixNano()) + b.enrollments
	case "SIDs have 32 bits":
		return sid >> 32
	case "the same SIDs in each boot":
		return binary.LittleEndian.Uint64(mac(nil, fmt.Append(nil, b.enrollments)))
	}
	return sid
}

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)
}

// signature is given a handle's first 25 bytes.
func (b *Board) signature(start, password []byte) []byte {
	start = bytes.Clone(start)
	switch b.Bug {
	case "the SID is not signed":
		clear(start[1:9])
	case "the flags are not signed":
		clear(start[9:17])
	case "the version is not signed":
		start[0] = 0
	case "the salt is not signed":
		clear(start[17:])
	case "a password ends at a NUL":
		password, _, _ = bytes.Cut(password, []byte{0})
	case "a password is cut to 64 bytes":
		password = password[:min(len(password), 64)]
	case "a password has no case":
		password = bytes.ToLower(password)
	}
	return mac(pick(b, "handles are signed with no key", nil, b.passwordKey), slices.Concat(start[17:], start[:17], password))
}

func (b *Board) matches(handle, password []byte) bool {
	compared := pick(b, "half of the signature is compared", 16, 32)
	return len(handle) >= 58 && bytes.Equal(handle[25:25+compared], b.signature(handle[:25], password)[:compared])
}

func (b *Board) check(uid int32, handle, password []byte) (refusal list) {
	if len(handle) < 58 || len(password) == 0 {
		return general()
	}
	name, sid := b.user(uid), binary.LittleEndian.Uint64(handle[1:])
	r, known := b.cache[name]
	switch {
	case !known && b.has("a handle needs no record"), r.sid != sid && b.has("another SID replaces the record"):
		b.store(name, record{sid: sid}, true)
	case r.sid != sid && b.has("another SID clears the count"):
		r.failures = 0
		b.store(name, r, true)
		return general()
	case r.sid != sid && known && b.has("another SID is counted"):
		password = nil
	case r.sid != sid, b.has("a re-enroll ends the old handle") && !bytes.Equal(handle, r.key):
		return general()
	case b.has("each handle has a count of its own"):
		name += string(handle)
	}
	switch verdict, wait := b.guess(name, string(password), b.matches(handle, password), false); {
	case verdict == right:
		return nil
	case wait > 0 && b.has("a long wait overflows"):
		return list{-2, int32(wait)}
	case wait > 0:
		return list{-2, pick(b, "a wait is reported in seconds", wait/1000, min(wait, math.MaxInt32))}
	case verdict == wrong && b.has("a wrong password is a wait of zero"):
		return list{-2, 0}
	}
	return general()
}

func (b *Board) token(challenge int64, sid uint64) list {
	challenge = pick(b, "the challenge has 32 bits", challenge&0xffffffff, challenge)
	sid = pick(b, "the token has another SID", sid+1, sid)
	id, kind := pick(b, "the authenticator ID is 1", uint64(1), 0), pick(b, "the type is 0", uint32(0), 1)
	timestamp, isWrong := map[string]int64{
		"a frozen timestamp": 1000, "a timestamp in microseconds": 1000 * b.now(), "a timestamp in seconds": b.now() / 1000,
		"the timestamp is the date": time.Now().UnixMilli() + b.advanced, "the timestamp has 32 bits": b.now() & 0xffffffff,
	}[b.Bug]
	if !isWrong {
		timestamp = b.now()
	}
	signed := binary.LittleEndian.AppendUint64([]byte{0}, pick(b, "the challenge is not in the MAC", 0, uint64(challenge)))
	signed = binary.LittleEndian.AppendUint64(signed, pick(b, "the SID is not in the MAC", 0, sid))
	signed = binary.LittleEndian.AppendUint64(signed, id)
	signed = pick[binary.AppendByteOrder](b, "the type is signed in little-endian order", binary.LittleEndian, binary.BigEndian).AppendUint32(signed, kind)
	signed = binary.BigEndian.AppendUint64(signed, pick(b, "the timestamp is not in the MAC", 0, uint64(timestamp)))
	signature, isWrong := map[string][]byte{
		"a MAC of zeros": make([]byte, 32), "a constant MAC": b.tokenKey, "a random MAC": random(32), "a MAC under no key": mac(nil, signed),
	}[b.Bug]
	if !isWrong {
		signature = mac(b.tokenKey, signed)
	}
	return list{challenge, int64(sid), id, kind, timestamp, signature}
}
