package tpm

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

func TestARecoveryKeyIsReadAsPeopleTypeIt(t *testing.T) {
	const text = "0123-4567-89AB-CDEF-GHJK-MNPQ-RSTV-WXYZ"
	for _, typed := range []string{
		text, " " + strings.ToLower(text) + "\r\n", strings.ReplaceAll(text, "-", ""), strings.ReplaceAll(text, "-", " \u2013\n"),
		"Ol" + text[2:], "oI" + text[2:],
	} {
		if key, err := ParseRecoveryKey(typed); err != nil || key.Text() != text {
			t.Errorf("%q was read as %s, %v", typed, key.Text(), err)
		}
	}
	for _, typed := range []string{"", text[1:], text + "0", "U" + text[1:], text[:len(text)-1] + "="} {
		_, err := ParseRecoveryKey(typed)
		wantError(t, err, "32 letters and digits", "recovery-key")
	}
}

func TestABindingRemembersOnlySoManyChanges(t *testing.T) {
	var b Binding
	for id := range ChangeID(maxLineage + 1) {
		b = b.after(id + 1)
	}
	if got := b.Ancestry(); len(got) != maxLineage || got[0] != 2 || !slices.IsSorted(got) {
		t.Errorf("the ancestry has %d changes, from %d", len(got), got[0])
	}
}

func TestDeliveriesThatWereCutShortKeepTheKeyThatWasDelivered(t *testing.T) {
	r := new(Root)
	delivered := must(r.AddRecoveryKey())(t)
	for range 2 * maxRecoveryCopies {
		must(r.AddRecoveryKey())(t)
	}
	if n := len(r.Binding.Recovery); n != maxRecoveryCopies {
		t.Errorf("there are %d copies", n)
	}
	check(t, r.unwrap(delivered))
}

func TestOnlyARecoveredRootMovesTheAnchor(t *testing.T) {
	c := newSwtpm(t)
	r := must(NewRoot(c, Options{}))(t)
	anchor := r.Anchor(must(ChooseCounter(c))(t))
	check(t, anchor.Define(c))
	if r.AllowMove(c, anchor, 1) == nil {
		t.Error("the anchor was moved without the recovery key")
	}
	key := must(r.AddRecoveryKey())(t)
	check(t, must(RecoverRoot(c, r.Binding, key, Options{}))(t).AllowMove(c, anchor, 1))
	wantNoHandles(t, c)
}

// The other TPM has the very same index and password, so only the SRK tells them apart.
func TestAnAnchorTakesNoAnswerFromAnotherTPM(t *testing.T) {
	own, other := newSwtpm(t), newSwtpm(t)
	r := must(NewRoot(own, Options{}))(t)
	counter := must(ChooseCounter(own))(t)
	check(t, counter.Define(other, nil))
	anchor := r.Anchor(counter)
	check(t, anchor.Define(own))
	must(anchor.Read(own))(t)
	for name, anchor := range map[string]*Anchor{"a new anchor": r.Anchor(counter), "one that has saved its key": anchor} {
		if value, err := anchor.Read(other); !errors.Is(err, ErrDifferentTPM) {
			t.Errorf("%s read %d, %v", name, value, err)
		}
	}
}

func TestACounterWorksWithoutARoot(t *testing.T) {
	c := newSwtpm(t)
	counter := must(ChooseCounter(c))(t)
	check(t, counter.Define(c, nil))
	if before, after := must(counter.Read(c))(t), must(counter.Step(c))(t); after != before+1 {
		t.Errorf("it went from %d to %d", before, after)
	}
	check(t, counter.Free(c, nil))
	if must(counter.Exists(c))(t) {
		t.Error("it is still there")
	}
	wantNoHandles(t, c)
}
