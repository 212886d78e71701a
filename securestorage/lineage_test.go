package securestorage

import "testing"

// Anyone can bring a wiped copy to the same number of commits, so a move that was made
// without the recovery key also names the anchor's value.
func TestAMoveIsOnlyForTheStateThatItWasMadeFor(t *testing.T) {
	anchor := &counter{value: 100}
	r := newRig(t, 256, anchor)
	stale := r.saveImage()
	r.must(r.app(1).Write(t.Context(), "count", []byte("1")))
	newest := r.saveImage()
	standing, err := Inspect(t.Context(), r.config(false))
	r.must(err)
	right := Move{ID: 1, Commits: standing.Commits, OnlyFrom: true, FromID: anchor.ID(), FromValue: anchor.value}
	open := func(move Move) error {
		config := r.config(false)
		config.Anchor, config.Lineage = nil, &Lineage{Move: move}
		_, err := Open(t.Context(), config)
		return err
	}
	r.anchor = nil // so that putting an image back steps nothing

	r.want(stale(), ErrRolledBack)
	r.want(open(right), ErrRolledBack)
	r.want(newest(), ErrRolledBack)
	later, elsewhere := right, right
	later.FromValue++
	elsewhere.FromID++
	r.want(open(later), ErrRolledBack)
	r.want(open(elsewhere), ErrRolledBack)
	r.must(open(right))
}
