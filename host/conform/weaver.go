package conform

import (
	"bytes"
	"errors"

	"github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/tee/throttle"
)

func weaverCases() []Case {
	return []Case{
		{"weaver/config-is-constant", configIsConstant},
		{"weaver/read-gives-what-was-written", readGivesWhatWasWritten},
		{"weaver/wrong-key-gives-no-value", wrongKeyGivesNoValue},
		{"weaver/write-replaces-slot", writeReplacesSlot},
		{"weaver/invalid-slot-fails", invalidSlotFails},
		{"weaver/wrong-size-fails", wrongSizeFails},
		{"weaver/slot-survives-reboot", slotSurvivesReboot},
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
	r.expect(min(s.Slots, s.KeySize, s.ValueSize) >= 16 && max(s.KeySize, s.ValueSize) <= 1024, "the config is %+v", s.Config)
	s.number = wire.Slot(int(s.Slots) - 1 - n)
	s.key, s.value = bytes.Repeat([]byte{fill}, int(s.KeySize)), bytes.Repeat([]byte{^fill}, int(s.ValueSize))
	r.ok("write", s.client.Write(r.ctx, s.number, s.key, s.value))
	return s
}

func (s *slot) try(key []byte) error {
	_, err := s.client.Read(s.ctx, s.number, key)
	return err
}

func (s *slot) wrongKey() []byte { return append(bytes.Clone(s.key[1:]), ^s.key[0]) }

func (s *slot) holdsItsValue() {
	value, err := s.client.Read(s.ctx, s.number, s.key)
	s.ok("read", err)
	s.expect(bytes.Equal(value, s.value), "read gave %x, want %x", value, s.value)
}

func (s *slot) isIncorrect(step string, key []byte) {
	err := s.try(key)
	s.expect(errors.As(err, new(*throttle.WrongError)), "%s: got %s, want INCORRECT_KEY", step, describe(err))
}

func configIsConstant(r *run) {
	s := r.newSlot(0, 1)
	again, err := s.client.Config(r.ctx)
	r.ok("getConfig", err)
	r.expect(again == s.Config, "the config was %+v and is now %+v", s.Config, again)
}

func readGivesWhatWasWritten(r *run) {
	last, other := r.newSlot(0, 1), r.newSlot(1, 2)
	last.holdsItsValue()
	other.holdsItsValue()
}

func wrongKeyGivesNoValue(r *run) {
	s := r.newSlot(0, 1)
	s.isIncorrect("a key whose last byte differs", s.wrongKey())
}

func writeReplacesSlot(r *run) {
	old, next := r.newSlot(0, 1), r.newSlot(0, 2)
	next.holdsItsValue()
	next.isIncorrect("the old key", old.key)
}

func invalidSlotFails(r *run) {
	s := r.newSlot(0, 1)
	for _, s.number = range []wire.Slot{wire.Slot(s.Slots), -1} {
		r.refused("write", s.client.Write(r.ctx, s.number, s.key, s.value), wire.ErrFailed)
		r.refused("read", s.try(s.key), wire.ErrFailed)
	}
}

func wrongSizeFails(r *run) {
	s := r.newSlot(0, 1)
	longKey, longValue := append(bytes.Clone(s.key), 0), append(bytes.Clone(s.value), 0)
	r.refused("write with a long key", s.client.Write(r.ctx, s.number, longKey, s.value), wire.ErrFailed)
	r.refused("write with a long value", s.client.Write(r.ctx, s.number, s.key, longValue), wire.ErrFailed)
	r.refused("read with a long key", s.try(longKey), wire.ErrFailed)
	s.holdsItsValue()
}

func slotSurvivesReboot(r *run) {
	s := r.newSlot(0, 1)
	r.reboot()
	s.holdsItsValue()
}
