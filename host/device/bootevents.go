package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/eventlog"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

const bootEventsVersion = 1

// bootEvents is what the firmware had measured when the bound registers had the values
// that the device accepts. It only serves to explain a refusal, so it may be lost.
type bootEvents struct {
	Log       []byte // the path that was last named, if any
	Registers []explainedPCR
}

type explainedPCR struct {
	Number int
	Value  string
	Events []eventlog.Event
}

func (e bootEvents) find(pcr int, value string) (_ []eventlog.Event, ok bool) {
	i := slices.IndexFunc(e.Registers, func(r explainedPCR) bool { return r.Number == pcr && r.Value == value })
	if i < 0 {
		return nil, false
	}
	return e.Registers[i].Events, true
}

// readBootEvents returns what was saved, and this boot's log.
func readBootEvents(m *machine) (saved bootEvents, now eventlog.Log, _ error) {
	if err := disk.Load(m.disk, statedir.EventsFile, bootEventsVersion, &saved); errors.Is(err, ipc.ErrNewerFormat) {
		return saved, now, err
	}
	now, err := eventlog.Read(cmp.Or(m.config.EventLog, string(saved.Log), eventlog.Path(m.identity.Get().TPM)))
	return saved, now, err
}

// saveBootEvents follows a boot or a rebind that has worked.
func saveBootEvents(m *machine) {
	b := m.identity.Get().Binding
	if b == nil || len(b.PCRs) == 0 {
		return
	}
	saved, now, err := readBootEvents(m)
	if err == nil {
		next := bootEvents{Log: saved.Log, Registers: explainBinding(*b, saved, now)}
		if m.config.EventLog != "" {
			next.Log = []byte(m.config.EventLog)
		}
		if !reflect.DeepEqual(next, saved) {
			err = disk.Save(m.disk, statedir.EventsFile, bootEventsVersion, next)
		}
	}
	if err != nil && m.config.EventLog != "" { // many boards have no log
		m.config.Log.Warn("a refusal will not be able to name what has changed", "cause", err)
	}
}

func explainBinding(b tpm.Binding, saved bootEvents, now eventlog.Log) (explained []explainedPCR) {
	for _, pcr := range b.BoundPCRs() {
		for _, value := range slices.Compact([]string{b.PCRs[pcr], b.Expected[pcr]}) {
			events, ok := saved.find(pcr, value)
			if !ok {
				events, ok = now.Explain(pcr, value)
			}
			if ok {
				explained = append(explained, explainedPCR{pcr, value, events})
			}
		}
	}
	return explained
}

// nameChanges puts the measurements that differ into hwkey's refusal of changed
// registers, if both boots' logs explain them. It leaves any other error alone.
func nameChanges(ctx context.Context, m *machine, refusal error) error {
	if !errors.Is(refusal, tpm.ErrPCRsChanged) {
		return refusal
	}
	b := m.identity.Get().Binding
	saved, now, err := readBootEvents(m)
	if err != nil {
		return refusal
	}
	present, err := m.board.ReadPCRs(ctx, b.BoundPCRs())
	if err != nil {
		return refusal
	}
	var changes []string
	for _, pcr := range slices.Sorted(maps.Keys(present)) {
		before, known := saved.find(pcr, b.PCRs[pcr])
		after, explained := now.Explain(pcr, present[pcr])
		if present[pcr] != b.PCRs[pcr] && known && explained {
			changes = append(changes, fmt.Sprintf("%s (PCR %d)", eventlog.Changes(before, after), pcr))
		}
	}
	if changes == nil {
		return refusal
	}
	return fmt.Errorf("the firmware's log shows a change in %s, so %w", strings.Join(changes, ", and in "), refusal)
}
