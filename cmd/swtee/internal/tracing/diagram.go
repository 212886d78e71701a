package tracing

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/reports"
	"github.com/swtee/swtee/ipc"
)

const (
	margin    = 14.0
	headerRow = 26.0
	rowHeight = 21.0
	barWidth  = 8.0
	minColumn = 104.0
	maxLabel  = 72 // characters
)

// A row is one arrow: a call, or the return of a call that made others.
type row struct {
	ipc.Event
	returns  bool
	calledAt int // the row of the call, for a return
	nested   bool
}

func (r row) end() time.Duration { return r.Start + r.Duration }

// rows gives a call that made no others one arrow, and any other call two.
func rows(events []ipc.Event) (all []row) {
	var open []int
	closeBefore := func(t time.Duration) {
		slices.SortStableFunc(open, func(a, b int) int { return cmp.Compare(all[a].end(), all[b].end()) })
		for len(open) > 0 && all[open[0]].end() <= t {
			if call := all[open[0]]; call.nested {
				all = append(all, row{Event: call.Event, returns: true, calledAt: open[0]})
			}
			open = open[1:]
		}
	}
	for _, e := range InOrder(events) {
		closeBefore(e.Start)
		for _, i := range open {
			all[i].nested = all[i].nested || all[i].To == e.From
		}
		open, all = append(open, len(all)), append(all, row{Event: e})
	}
	closeBefore(1<<63 - 1)
	return all
}

func (r row) label() string {
	if r.nested {
		return r.Op
	}
	label := r.Op + " "
	switch {
	case r.returns:
		label = ""
	case r.Counter != nil:
		label += fmt.Sprintf("#%d ", *r.Counter)
	}
	label += Brief(r.Duration)
	if r.Result != "ok" {
		label += " " + r.Result + ": " + r.Detail
	} else if r.From == "lab" {
		label = r.Op + " " + r.Detail
	}
	if text := []rune(label); len(text) > maxLabel {
		return string(text[:maxLabel-1]) + "…"
	}
	return label
}

// columns puts each party to the right of the parties that call it, as far as
// that is possible.
func columns(events []ipc.Event) (names []string) {
	depth := map[string]int{}
	for _, e := range events {
		for _, name := range []string{e.From, e.To} {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	for range names {
		for _, e := range events {
			depth[e.To] = max(depth[e.To], min(depth[e.From]+1, len(names)))
		}
	}
	slices.SortStableFunc(names, func(a, b string) int { return depth[a] - depth[b] })
	return names
}

// Diagram writes an SVG sequence diagram.
func Diagram(w io.Writer, events []ipc.Event) error {
	all, names, x := rows(events), columns(InOrder(events)), map[string]float64{}
	y := func(row int) float64 { return margin + headerRow + rowHeight*float64(row+1) }
	width, height := margin, y(len(all))
	var picture reports.Picture
	for _, name := range names {
		column := max(minColumn, reports.TextWidth(name)+16)
		x[name], width = width+column/2, width+column
		picture.Path("grid", reports.Point{X: x[name], Y: margin}, reports.Point{X: x[name], Y: height - margin/2})
		picture.Box("box", reports.Point{X: x[name] - column/2 + 3, Y: margin}, column-6, headerRow-2)
		picture.Text("middle bold", reports.Point{X: x[name], Y: margin + 16}, name)
	}
	for i, r := range all {
		if r.returns {
			picture.Box("box", reports.Point{X: x[r.To] - barWidth/2, Y: y(r.calledAt)}, barWidth, y(i)-y(r.calledAt))
		}
	}
	for i, r := range all {
		width = max(width, r.draw(&picture, x[r.From], x[r.To], y(i)))
	}
	return picture.Write(w, "Calls on the bus", max(width+margin, 200), height)
}

// draw returns how far to the right its label reaches.
func (r row) draw(picture *reports.Picture, from, to, y float64) float64 {
	line, text := "line", ""
	if r.returns {
		from, to, line, text = to, from, "line dashed", "dim"
	}
	if r.Result != "ok" && !r.nested {
		text = "bad"
	}
	direction := 1.0
	if to < from {
		direction = -1
	}
	tip, label := to-direction*barWidth/2, r.label()
	at := reports.Point{X: min(from, to) + barWidth + 4, Y: y - 5}
	picture.Box("paper", reports.Point{X: at.X - 2, Y: at.Y - 11}, reports.TextWidth(label)+3, 14)
	picture.Path(line, reports.Point{X: from + direction*barWidth/2, Y: y}, reports.Point{X: tip, Y: y})
	picture.Path("head", reports.Point{X: tip, Y: y}, reports.Point{X: tip - 7*direction, Y: y - 3.5}, reports.Point{X: tip - 7*direction, Y: y + 3.5})
	picture.Text(text, at, label)
	return at.X + reports.TextWidth(label)
}
