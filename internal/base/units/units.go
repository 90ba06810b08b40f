// Package units reads and writes sizes like 2MiB and durations like 500ms or 7d,
// for flags and for files.
package units

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"
)

// Size is a number of bytes.
type Size int64

var (
	quantity  = regexp.MustCompile(`^([0-9]{1,19}(?:\.[0-9]{1,9})?) *([a-z]*)$`)
	sizeUnits = map[string]int64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}
)

// scale multiplies a number by its unit, exactly, and rounds down.
func scale(text string, units map[string]int64) (int64, bool) {
	parts := quantity.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil || units[parts[2]] == 0 {
		return 0, false
	}
	number, _ := new(big.Rat).SetString(parts[1])
	number.Mul(number, big.NewRat(units[parts[2]], 1))
	whole := new(big.Int).Quo(number.Num(), number.Denom())
	return whole.Int64(), whole.IsInt64()
}

// Set implements [flag.Value].
func (s *Size) Set(text string) error {
	bytes, ok := scale(text, sizeUnits)
	if !ok {
		return fmt.Errorf("%.40q is not a size such as 4096, 128KiB, 2MiB or 22MB", text)
	}
	*s = Size(bytes)
	return nil
}

// String is exact: Set reads the same size back.
func (s Size) String() string {
	for _, unit := range []string{"TiB", "GiB", "MiB", "KiB"} {
		if factor := Size(sizeUnits[strings.ToLower(unit)]); s != 0 && s%factor == 0 {
			return fmt.Sprintf("%d%s", s/factor, unit)
		}
	}
	return fmt.Sprintf("%dB", int64(s))
}

// Rounded is for people to read: three or four digits, in decimal units.
func (s Size) Rounded() string {
	for _, unit := range []string{"TB", "GB", "MB", "kB"} {
		if factor := sizeUnits[strings.ToLower(unit)]; int64(s) >= factor {
			return fmt.Sprintf("%.1f %s", float64(s)/float64(factor), unit)
		}
	}
	return fmt.Sprintf("%d B", int64(s))
}

// MarshalText implements [encoding.TextMarshaler].
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalJSON takes a number of bytes or a size in quotes.
func (s *Size) UnmarshalJSON(data []byte) error { return s.Set(strings.Trim(string(data), `"`)) }

// Duration is a [time.Duration] that is never negative and also knows days.
type Duration time.Duration

const day = 24 * time.Hour

// Set implements [flag.Value].
func (d *Duration) Set(text string) error {
	if nanoseconds, ok := scale(text, map[string]int64{"d": int64(day)}); ok {
		*d = Duration(nanoseconds)
		return nil
	}
	parsed, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	if err != nil || parsed < 0 {
		return fmt.Errorf("%.40q is not a duration such as 500ms, 30s, 2h or 7d", text)
	}
	*d = Duration(parsed)
	return nil
}

func (d Duration) String() string {
	if d > 0 && time.Duration(d)%day == 0 {
		return fmt.Sprintf("%dd", time.Duration(d)/day)
	}
	return time.Duration(d).String()
}

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error { return d.Set(string(text)) }
