package reports

import (
	"encoding/xml"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"
)

// Colours is the number of series that can be told apart, as classes c0, c1 and on.
const Colours = 6

// CharWidth is how wide a character of text is, at most.
const CharWidth = 7.3

const style = `
text{font:12px ui-monospace,Menlo,Consolas,"DejaVu Sans Mono",monospace;fill:#1f2328}
.paper{fill:#fff}.box{fill:#f0f3f6;stroke:#8c959f}.grid{stroke:#d8dee4}.dim{fill:#59636e}
.line{stroke:#424a53;fill:none}.head{fill:#424a53}.bad{fill:#cf222e}
.dashed{stroke-dasharray:4 3}.series{fill:none;stroke-width:2.5;stroke-linejoin:round}
.middle{text-anchor:middle}.end{text-anchor:end}.bold{font-weight:bold}
.c0{stroke:#0969da}.c1{stroke:#bc4c00;stroke-dasharray:9 3}.c2{stroke:#1a7f37;stroke-dasharray:2 3}
.c3{stroke:#8250df}.c4{stroke:#bf3989;stroke-dasharray:9 3}.c5{stroke:#6e7781;stroke-dasharray:2 3}
@media (prefers-color-scheme:dark){
text{fill:#e6edf3}.paper{fill:#0d1117}.box{fill:#21262d;stroke:#6e7681}.grid{stroke:#30363d}.dim{fill:#9198a1}
.line{stroke:#b1bac4}.head{fill:#b1bac4}.bad{fill:#ff7b72}
.c0{stroke:#58a6ff}.c1{stroke:#f0883e}.c2{stroke:#3fb950}.c3{stroke:#bc8cff}.c4{stroke:#f778ba}.c5{stroke:#9198a1}}
`

// A Point is a place on the picture, in pixels from its top left.
type Point struct{ X, Y float64 }

// A Picture collects shapes. Classes come from the program; text may come from anyone.
type Picture struct{ body strings.Builder }

// TextWidth returns how much room text takes.
func TextWidth(text string) float64 { return CharWidth * float64(utf8.RuneCountInString(text)) }

func escape(text string) string {
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(text)) // a Builder never fails
	return escaped.String()
}

// Text draws text with its baseline at the point.
func (p *Picture) Text(class string, at Point, text string) {
	fmt.Fprintf(&p.body, `<text class="%s" x="%.1f" y="%.1f">%s</text>`+"\n", class, at.X, at.Y, escape(text))
}

// Box draws a rectangle.
func (p *Picture) Box(class string, at Point, width, height float64) {
	fmt.Fprintf(&p.body, `<rect class="%s" x="%.1f" y="%.1f" width="%.1f" height="%.1f" rx="2"/>`+"\n", class, at.X, at.Y, width, height)
}

// Path joins points with straight lines.
func (p *Picture) Path(class string, points ...Point) {
	fmt.Fprintf(&p.body, `<polyline class="%s" points="`, class)
	for _, point := range points {
		fmt.Fprintf(&p.body, "%.1f,%.1f ", point.X, point.Y)
	}
	p.body.WriteString("\"/>\n")
}

// Write writes the whole file.
func (p *Picture) Write(w io.Writer, title string, width, height float64) error {
	_, err := fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" role="img" width="%.0[1]f" height="%.0[2]f" viewBox="0 0 %.0[1]f %.0[2]f">
<title>%[3]s</title>
<style>%[4]s</style>
<rect class="paper" width="100%%" height="100%%"/>
%[5]s</svg>
`, width, height, escape(title), style, p.body.String())
	return err
}
