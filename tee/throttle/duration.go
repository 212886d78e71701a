package throttle

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

// ParseDuration reads a Go duration, with the further units d and y (365 days),
// such as "90m" or "1y2d". It refuses a negative one.
func ParseDuration(text string) (time.Duration, error) {
	if text == "0" {
		return 0, nil
	}
	terms := regexp.MustCompile(`([0-9.]+)([^0-9.]+)`).FindAllStringSubmatch(text, 8)
	var total time.Duration
	parsed := 0
	for _, term := range terms {
		number, unit, scale := term[1], term[2], 1
		switch unit {
		case "d":
			unit, scale = "h", 24
		case "y":
			unit, scale = "h", 365*24
		}
		d, err := time.ParseDuration(number + unit)
		if err != nil {
			break
		}
		if d >= (Forever-total)/time.Duration(scale) {
			return 0, fmt.Errorf("%.64q is too long: the limit is 292y", text)
		}
		total += d * time.Duration(scale)
		parsed += len(term[0])
	}
	if parsed == 0 || parsed != len(text) {
		return 0, fmt.Errorf("%.64q is not a duration such as 500ms, 30s, 90m, 36h, 4d or 1y", text)
	}
	return total, nil
}

// FormatDuration writes a wait to the millisecond, as in "1h30m" or "9y".
func FormatDuration(d time.Duration) string {
	if d == Forever {
		return "forever"
	}
	var text strings.Builder
	for _, unit := range []struct {
		name string
		size time.Duration
	}{{"y", year}, {"d", day}, {"h", time.Hour}, {"m", time.Minute}} {
		if d >= unit.size {
			fmt.Fprintf(&text, "%d%s", d/unit.size, unit.name)
			d %= unit.size
		}
	}
	if d = d.Truncate(time.Millisecond); d != 0 || text.Len() == 0 {
		text.WriteString(d.String())
	}
	return text.String()
}

// Milliseconds converts a wait for a wire, where the largest number stands for Forever.
func Milliseconds(d time.Duration) int64 {
	if d == Forever {
		return int64(Forever)
	}
	return d.Milliseconds()
}

// FromMilliseconds is the inverse of [Milliseconds]. A wait that is negative or
// too long for a time.Duration is Forever.
func FromMilliseconds(ms int64) time.Duration {
	if ms < 0 || ms > Forever.Milliseconds() {
		return Forever
	}
	return time.Duration(ms) * time.Millisecond
}
