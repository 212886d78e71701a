package settings

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const maxSize = 1 << 40

// size reads a number of bytes, from least to 1 TiB: bare, or as text with a unit.
func (t *table) size(key string, least int64, into *int64) {
	accept := func(size int64) error {
		if size < least || size > maxSize {
			return fmt.Errorf("must be from %d bytes to 1 TiB", least)
		}
		*into = size
		return nil
	}
	if _, bare := t.values[key].(int64); bare {
		size, _ := get[int64](t, key, "a number")
		if err := accept(size); err != nil {
			t.failf(key, "%v", err)
		}
		return
	}
	t.text(key, "64MiB", func(text string) error {
		size, err := parseSize(text)
		if err != nil {
			return err
		}
		return accept(size)
	})
}

// parseSize reads K and M as systemd does, and KB and MB as powers of ten.
func parseSize(text string) (int64, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	digits := strings.TrimRight(text, " bgikm")
	unit, known := map[string]int64{
		"": 1, "b": 1,
		"k": 1 << 10, "kib": 1 << 10, "kb": 1e3,
		"m": 1 << 20, "mib": 1 << 20, "mb": 1e6,
		"g": 1 << 30, "gib": 1 << 30, "gb": 1e9,
	}[strings.TrimSpace(text[len(digits):])]
	count, err := strconv.ParseUint(digits, 10, 32)
	if err != nil || !known {
		return 0, errors.New(`must be a whole number and a unit, such as "512KiB" or "64MiB"`)
	}
	return int64(count) * unit, nil
}
