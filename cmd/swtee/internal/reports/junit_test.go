package reports

import (
	"strings"
	"testing"
	"time"
)

func TestOutcomesAreCountedAndTextStaysText(t *testing.T) {
	var got strings.Builder
	err := WriteJUnit(&got, "s", []Case{
		{Name: "a", Duration: 1500 * time.Millisecond, Output: "<b>\x1b"},
		{Name: `b"`, Outcome: Failed, Message: "x & y"},
		{Name: "c", Outcome: Skipped, Message: "no clock"},
	})
	const want = `<?xml version="1.0" encoding="UTF-8"?>
<testsuites>
  <testsuite name="s" tests="3" failures="1" errors="0" skipped="1" time="1.500">
    <testcase name="a" classname="s" time="1.500">
      <system-out>&lt;b&gt;` + "\uFFFD" + `</system-out>
    </testcase>
    <testcase name="b&#34;" classname="s" time="0.000">
      <failure message="x &amp; y"></failure>
    </testcase>
    <testcase name="c" classname="s" time="0.000">
      <skipped message="no clock"></skipped>
    </testcase>
  </testsuite>
</testsuites>
`
	if err != nil || got.String() != want {
		t.Errorf("%v:\n%s", err, &got)
	}
}
