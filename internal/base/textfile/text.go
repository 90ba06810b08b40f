// Package textfile reads the files that people edit, however their editor saved
// them, and says exactly where one is wrong. Start at [Read] and [ParseJSON].
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/colonnade-da/colonnade/internal/base/memory"
)

// maxSize bounds a text file. It fits a million opening balances.
const (
	maxSize = 256 << 20
	// Reading and parsing a file takes at least parsedCopies times its size in memory.
	// For files over smallSize, the free memory is checked first.
	parsedCopies = 5
	smallSize    = 1 << 20
)

// Read returns the bytes of a file of at most 256 MiB; "-" is standard input.
func Read(path string) ([]byte, error) { return ReadUpTo(path, maxSize) }

// ReadUpTo is [Read] with another limit, a whole number of MiB.
func ReadUpTo(path string, limit int) ([]byte, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }()
	}
	tooLarge := fmt.Errorf("%s is larger than the %d MiB that such a file may be", path, limit>>20)
	if info, err := file.Stat(); err == nil && info.Size() > int64(limit) {
		return nil, tooLarge
	} else if err == nil && info.Size() > smallSize {
		if err := memory.Check("reading "+path, parsedCopies*info.Size()); err != nil {
			return nil, err
		}
	}
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if err == nil && len(data) > limit {
		err = tooLarge
	}
	return data, err
}

// Decode returns text as UTF-8 without a byte-order mark.
func Decode(data []byte) ([]byte, error) {
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, fmt.Errorf("broken UTF-16 or UTF-32 text: %w", err)
		}
	}
	// A code page cannot be guessed, and a wrong guess would change names and so ids.
	number := 0
	for line := range bytes.Lines(data) {
		if number++; !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d is not UTF-8 text; save the file as UTF-8", number)
		}
	}
	// Some tools add a second mark, and DOS ones end a file with Ctrl-Z.
	data = bytes.TrimSuffix(bytes.TrimLeft(data, "\ufeff"), []byte{0x1a})
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, errors.New("the file is empty")
	}
	return data, nil
}

// wideEncoding goes by the byte-order mark or, since our files begin with an
// ASCII character, by where the zero bytes are.
func wideEncoding(data []byte) encoding.Encoding {
	switch {
	case len(data) < 4:
		return nil
	case data[0] == 0 && data[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case data[0] == 0, data[0] == 0xfe && data[1] == 0xff:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case data[1] == 0, data[0] == 0xff && data[1] == 0xfe:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}
