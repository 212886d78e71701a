package conform

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/tee/throttle"
)

func weaverCases() []Case {
	return []Case{
		ruled("weaver/config-is-constant", configIsConstant, "getConfig always gives the same slots, key size and value size, each at least 16"),
		ruled("weaver/read-gives-what-was-written", readGivesWhatWasWritten, "each slot, from 0 to the last, gives its own value to its key, any number of times"),
		ruled("weaver/wrong-key-gives-no-value", wrongKeyGivesNoValue, "a key that differs in any byte gets INCORRECT_KEY, and no value"),
		ruled("weaver/write-replaces-slot", writeReplacesSlot, "a write needs no old key, and destroys the slot's old key and value"),
		ruled("weaver/unwritten-slot-fails", unwrittenSlotFails, "a slot that was never written reads as FAILED"),
		ruled("weaver/invalid-slot-fails", invalidSlotFails, "a slot outside the config is FAILED"),
		ruled("weaver/wrong-size-fails", wrongSizeFails, "a key or a value of any other size than the config's is FAILED, and changes nothing"),
		ruled("weaver/slot-survives-reboot", slotSurvivesReboot, "a slot's latest content, and the config, outlive a reboot"),
		ruled("weaver/write-is-stored-or-refused", writeIsStoredOrRefused, "a write that cannot be stored is FAILED"),
	}
}

// A slot has just been written.
type slot struct {
	*run
	client *hal.Weaver
	wire.Config
	number     wire.Slot
	key, value []byte
}

// newSlot writes the nth slot from the end, where Android is least likely to
// have put anything. The fill tells its key and value from others.
func (r *run) newSlot(n int, fill byte) *slot {
	s := &slot{run: r, client: r.weaver()}
	var err error
	s.Config, err = s.client.Config(r.ctx)
	r.ok("getConfig", err)
	r.want(min(s.Slots, s.KeySize, s.ValueSize) >= 16 && max(s.KeySize, s.ValueSize) <= 1024, "at least 16 of each, and sizes up to 1024", "the config is %+v", s.Config)
	s.number = wire.Slot(int(s.Slots) - 1 - n)
	s.key, s.value = pattern(s.KeySize, fill), pattern(s.ValueSize, ^fill)
	s.write()
	return s
}

// pattern has a NUL early on and at its end, and no other byte twice in a row.
func pattern(size int32, fill byte) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = fill + byte(17*i)
	}
	data[1], data[size-1] = 0, 0
	return data
}

func (s *slot) write() {
	s.ok(fmt.Sprint("writing slot ", s.number), s.client.Write(s.ctx, s.number, s.key, s.value))
}

func (s *slot) try(key []byte) error {
	_, err := s.client.Read(s.ctx, s.number, key)
	return err
}

func (s *slot) holdsItsValue() {
	value, err := s.client.Read(s.ctx, s.number, s.key)
	s.ok(fmt.Sprintf("reading slot %d with its key", s.number), err)
	s.want(bytes.Equal(value, s.value), fmt.Sprintf("the value %x", s.value), "slot %d gave %x", s.number, value)
}

func (s *slot) isIncorrect(step string, key []byte) {
	err := s.try(key)
	s.want(errors.As(err, new(*throttle.WrongError)), "INCORRECT_KEY", "%s: got %s", step, describe(err))
}

func (s *slot) hasItsConfig() {
	again, err := s.client.Config(s.ctx)
	s.ok("getConfig", err)
	s.want(again == s.Config, fmt.Sprintf("%+v", s.Config), "the config is now %+v", again)
}

func configIsConstant(r *run) { r.newSlot(0, 1).hasItsConfig() }

func readGivesWhatWasWritten(r *run) {
	slots := []*slot{r.newSlot(0, 1)}
	last := int(slots[0].number)
	// These would share a place if one bit of the slot's number were lost.
	for n := 1; n < last; n *= 2 {
		slots = append(slots, r.newSlot(n, byte(len(slots)+1)))
	}
	slots = append(slots, r.newSlot(last, byte(len(slots)+1)))
	for range 2 {
		for _, s := range slots {
			s.holdsItsValue()
		}
	}
}

func wrongKeyGivesNoValue(r *run) {
	s, other := r.newSlot(0, 1), r.newSlot(1, 2)
	isIncorrect := func(step string, key []byte) {
		s.isIncorrect(step, key)
		s.holdsItsValue() // which clears the count
	}
	for i := range s.key {
		isIncorrect(fmt.Sprintf("a key whose byte %d differs", i), xored(s.key, i, 1<<(i%8)))
	}
	isIncorrect("a key with two bytes changed alike", xored(xored(s.key, 0, 1), 2, 1))
	isIncorrect("a key of zeros", make([]byte, len(s.key)))
	isIncorrect("another slot's key", other.key)
}

func writeReplacesSlot(r *run) {
	old, next := r.newSlot(0, 1), r.newSlot(0, 2)
	next.holdsItsValue()
	next.isIncorrect("the old key", old.key)
	next.value = old.value
	next.write()
	next.holdsItsValue()
}

// unwrittenSlotFails tries slots that no case writes. Android may have written some.
func unwrittenSlotFails(r *run) {
	s := r.newSlot(0, 1)
	last := s.number
	for _, n := range []wire.Slot{3, 5, 6, 7, 9, 10, 11, 12} {
		s.number = last - n
		err := s.try(make([]byte, s.KeySize))
		if errors.Is(err, wire.ErrFailed) {
			return
		}
		r.want(isRefusal(err), "FAILED", "slot %d, which no case writes, answered a key of zeros with %s", s.number, describe(err))
	}
	r.fail("none of eight slots that no case writes reads as FAILED", "FAILED, unless something else has written them all")
}

func invalidSlotFails(r *run) {
	s := r.newSlot(0, 1)
	last := s.number
	for _, number := range []wire.Slot{last + 1, -1, last + 1<<8, last + 1<<16} {
		if s.number = number; number < 0 || number > last {
			r.refused(fmt.Sprint("reading slot ", number), s.try(s.key), wire.ErrFailed)
			r.refused(fmt.Sprint("writing slot ", number), s.client.Write(r.ctx, number, s.key, s.value), wire.ErrFailed)
		}
	}
}

func wrongSizeFails(r *run) {
	s := r.newSlot(0, 1)
	resized := func(data []byte) [][]byte { return [][]byte{append(bytes.Clone(data), 0), data[:len(data)-1], nil} }
	for _, key := range resized(s.key) {
		r.refused(fmt.Sprintf("read with a key of %d bytes", len(key)), s.try(key), wire.ErrFailed)
		r.refused(fmt.Sprintf("write with a key of %d bytes", len(key)), s.client.Write(r.ctx, s.number, key, pattern(s.ValueSize, 9)), wire.ErrFailed)
		s.holdsItsValue()
	}
	for _, value := range resized(s.value) {
		r.refused(fmt.Sprintf("write with a value of %d bytes", len(value)), s.client.Write(r.ctx, s.number, pattern(s.KeySize, 9), value), wire.ErrFailed)
		s.holdsItsValue()
	}
}

func slotSurvivesReboot(r *run) {
	old := r.newSlot(0, 1)
	r.reboot()
	old.holdsItsValue()
	s := r.newSlot(0, 2)
	r.reboot()
	s.hasItsConfig()
	s.isIncorrect("the key from before the latest write", old.key)
	s.holdsItsValue()
}

func writeIsStoredOrRefused(r *run) {
	s := r.newSlot(0, 1)
	key, value := pattern(s.KeySize, 2), pattern(s.ValueSize, 2)
	var err error
	r.withoutStorage(func() { err = s.client.Write(r.ctx, s.number, key, value) })
	if err == nil {
		s.key, s.value = key, value
	} else {
		r.refused("write with storage off", err, wire.ErrFailed)
	}
	r.tryReboot()
	r.rule += "; one that succeeds is stored"
	s.holdsItsValue()
}
