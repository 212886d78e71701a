package foreign

import (
	"bytes"
	"fmt"
	"math"
)

const slots, size = 64, 16

func (b *Board) weaver(op int, body []byte) (reply, refusal list) {
	var slot int32
	var key, value []byte
	switch {
	case op == 1 && decode(body):
		b.enrollments++
		return list{pick(b, "only 8 slots", 8, pick(b, "the config changes", slots-b.enrollments%2, slots)), size, size}, nil
	case op == 2 && decode(body, &slot, &key):
		return b.read(slot, key)
	case op == 3 && decode(body, &slot, &key, &value):
		return list{}, b.write(slot, key, value)
	}
	return nil, failure()
}

func failure() list { return list{1, 1} }

func (b *Board) slot(n int32) (name string, ok bool) {
	n = pick(b, "a slot's number has 8 bits", n&0xff, n)
	ok = n >= pick(b, "slot 0 is refused", int32(1), pick(b, "slot -1 is taken", int32(-1), 0)) && n < pick(b, "one slot too many", int32(slots+1), slots)
	return fmt.Sprint("slot", pick(b, "slots share places", n%32, n)), ok
}

func (b *Board) write(slot int32, key, value []byte) (refusal list) {
	name, ok := b.slot(slot)
	old := b.cache[name]
	if b.has("a refused write clears the count") {
		old.failures = 0
		b.store(name, old, true)
	}
	if !ok || len(key) != size || len(value) != size && !b.has("a value may have any size") {
		return failure()
	}
	if b.has("a write is refused during a wait") && b.left(name, false) > 0 {
		return failure()
	}
	r := record{key: key, value: value, failures: pick(b, "a write keeps the count", old.failures, 0)}
	if b.has("a write under the same key is skipped") && bytes.Equal(old.key, key) {
		r.value = old.value
	}
	if !b.store(name, r, !b.has("a write is lost at a reboot")) && !b.has("a write that is not stored succeeds") {
		return failure()
	}
	return nil
}

func (b *Board) read(slot int32, key []byte) (reply, refusal list) {
	name, ok := b.slot(slot)
	r, written := b.cache[name]
	if !written && b.has("a new slot is all zeros") {
		r, written = record{key: make([]byte, size), value: make([]byte, size)}, true
	}
	if len(key) != size && b.has("a key of the wrong size is counted") {
		b.guess(name, "", false, false)
	}
	if !ok || !written || len(key) != size && !b.has("a short key is a prefix") {
		return nil, failure()
	}
	matches := bytes.HasPrefix(r.key, key)
	switch b.Bug {
	case "a key ends at a NUL":
		matches = bytes.HasPrefix(r.key, key[:bytes.IndexByte(key, 0)+1])
	case "the middle of a key is not compared":
		matches = bytes.Equal(r.key[:7], key[:7]) && bytes.Equal(r.key[8:], key[8:])
	}
	switch verdict, wait := b.guess(name, string(key), matches, b.LikeAOSP); verdict {
	case right:
		if b.has("a read empties the slot") {
			delete(b.cache, name)
		}
		return list{r.value}, nil
	case wrong:
		if b.has("a wrong key is FAILED") {
			return nil, failure()
		}
		if b.LikeAOSP {
			return nil, list{2, 2}
		}
		return nil, list{2, b.report(wait)}
	case waiting:
		return nil, list{3, b.report(wait)}
	}
	return nil, failure()
}

func (b *Board) report(wait int64) int64 {
	if wait == forever && b.has("a lockout is reported as -1") {
		return -1
	}
	return pick(b, "Weaver reports only 31 bits", min(wait, math.MaxInt32), wait)
}
