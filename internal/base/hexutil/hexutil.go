// Package hexutil writes bytes as lower-case hex with 0x, and reads them the
// way people paste them: in either case, with or without 0x or outer spaces.
// Start at [Encode] and [Decode].
package hexutil

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// Encode returns b as hex with 0x.
func Encode(b []byte) string { return "0x" + hex.EncodeToString(b) }

// Decode reads hex of any length.
func Decode(text string) ([]byte, error) {
	digits := strings.TrimSpace(text)
	if strings.HasPrefix(digits, "0x") || strings.HasPrefix(digits, "0X") {
		digits = digits[2:]
	}
	b, err := hex.DecodeString(digits)
	if err != nil {
		return nil, fmt.Errorf("%.80q is not an even number of hex digits", text)
	}
	return b, nil
}

// DecodeInto reads hex that fills dst exactly.
func DecodeInto(dst []byte, text string) error {
	b, err := Decode(text)
	if err != nil {
		return err
	}
	if len(b) != len(dst) {
		return fmt.Errorf("%.80q has %d hex digits, want %d", text, 2*len(b), 2*len(dst))
	}
	copy(dst, b)
	return nil
}

// Bytes is a byte string that is hex in JSON.
type Bytes []byte

func (b Bytes) String() string { return Encode(b) }

// MarshalText implements [encoding.TextMarshaler].
func (b Bytes) MarshalText() ([]byte, error) { return []byte(Encode(b)), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (b *Bytes) UnmarshalText(text []byte) (err error) {
	*b, err = Decode(string(text))
	return err
}
