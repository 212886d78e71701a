package policy

import (
	"fmt"
	"io"
	"math"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/reports"
	"github.com/swtee/swtee/tee/throttle"
)

// The plot's frame, in pixels, and the time that it spans.
const (
	plotLeft, plotTop     = 56.0, 40.0
	plotWidth, plotHeight = 680.0, 340.0
	plotFrom, plotTo      = time.Second, 20 * 365 * 24 * time.Hour
)

// Plot draws guesses against time, both on log scales, as an SVG picture.
func Plot(w io.Writer, policies []Named) error {
	const title, bottom, right = "Most guesses that an attacker can make, by time since the first", plotTop + plotHeight, plotLeft + plotWidth
	decades := 1.0
	for _, policy := range policies {
		decades = max(decades, math.Ceil(math.Log10(float64(policy.MaxGuesses(plotTo)))))
	}
	span := math.Log(float64(plotTo) / float64(plotFrom))
	y := func(guesses float64) float64 { return bottom - plotHeight*math.Log10(guesses)/decades }

	var picture reports.Picture
	picture.Text("bold", reports.Point{X: plotLeft, Y: 24}, title)
	for _, tick := range []string{"1s", "10s", "1m", "10m", "1h", "6h", "1d", "7d", "30d", "1y", "10y"} {
		t, _ := throttle.ParseDuration(tick)
		x := plotLeft + plotWidth*math.Log(float64(t)/float64(plotFrom))/span
		picture.Path("grid", reports.Point{X: x, Y: plotTop}, reports.Point{X: x, Y: bottom})
		picture.Text("middle dim", reports.Point{X: x, Y: bottom + 18}, tick)
	}
	for decade := range int(decades) + 1 {
		at := y(math.Pow10(decade))
		picture.Path("grid", reports.Point{X: plotLeft, Y: at}, reports.Point{X: right, Y: at})
		picture.Text("end dim", reports.Point{X: plotLeft - 8, Y: at + 4}, fmt.Sprint(math.Pow10(decade%3), []string{"", "k", "M", "G", "T"}[decade/3]))
	}
	width, legend := right, bottom+24
	for i, policy := range policies {
		var steps []reports.Point
		for pixel := 0.0; pixel <= plotWidth; pixel++ {
			guesses := policy.MaxGuesses(time.Duration(float64(plotFrom) * math.Exp(span*pixel/plotWidth)))
			point := reports.Point{X: plotLeft + pixel, Y: y(float64(guesses))}
			if n := len(steps); n >= 2 && steps[n-1].Y == point.Y && steps[n-2].Y == point.Y {
				steps = steps[:n-1]
			}
			steps = append(steps, point)
		}
		legend += 19
		class := fmt.Sprint("series c", i)
		label := fmt.Sprintf("%s: %d in a day, %d in a year", policy.Name, policy.MaxGuesses(24*time.Hour), policy.MaxGuesses(365*24*time.Hour))
		picture.Path(class, steps...)
		picture.Path(class, reports.Point{X: plotLeft, Y: legend - 4}, reports.Point{X: plotLeft + 33, Y: legend - 4})
		picture.Text("", reports.Point{X: plotLeft + 42, Y: legend}, label)
		width = max(width, plotLeft+42+reports.TextWidth(label))
	}
	return picture.Write(w, title, width+20, legend+16)
}
