package demo

import (
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/host/swteetest"
)

func TestTheScriptPlaysOnANewDeviceAndStopsOnAUsedOne(t *testing.T) {
	dir := swteetest.New(t).Dir
	var shown []Line
	lines, err := Run(t.Context(), dir, func(line Line) { shown = append(shown, line) })
	if err != nil || len(lines) != 20 || !slices.Equal(lines, shown) {
		t.Fatalf("got %+v, %v", lines, err)
	}
	if _, err := Run(t.Context(), dir, func(Line) {}); err == nil || !strings.Contains(err.Error(), `"set PIN 1234" did not go`) {
		t.Errorf("a second run: %v", err)
	}
}
