package savid

import (
	"bytes"
	"fmt"
	"io"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
	"github.com/colonnade-da/colonnade/savid/internal/kzg"
	"github.com/colonnade-da/colonnade/savid/internal/rs"
)

// entriesPerPass is how much data is converted between two reads or writes, so
// that a large file is never in memory beside its matrix.
const entriesPerPass = 1 << 16

// Matrix is data laid out in columns. It never changes, and is safe for
// concurrent use.
type Matrix struct {
	shape Shape
	cells fr.Vector // column by column
}

// NewMatrix lays data out in the given number of columns.
func NewMatrix(mode Mode, columns int, data []byte) (*Matrix, error) {
	return ReadMatrix(Shape{Mode: mode, Columns: columns, Size: int64(len(data))}, bytes.NewReader(data))
}

// ReadMatrix is NewMatrix for the next shape.Size bytes of r.
func ReadMatrix(shape Shape, r io.Reader) (*Matrix, error) {
	if err := shape.Validate(); err != nil {
		return nil, err
	}
	m := emptyMatrix(shape)
	width := shape.bytesPerEntry()
	buffer := make([]byte, min(shape.Size, int64(entriesPerPass*width)))
	for done := 0; int64(done) < shape.Size; done += len(buffer) {
		buffer = buffer[:min(len(buffer), int(shape.Size)-done)]
		if _, err := io.ReadFull(r, buffer); err != nil {
			return nil, fmt.Errorf("read %d bytes of data: %w", shape.Size, err)
		}
		err := shape.forRuns(done/width, ceilDiv(len(buffer), width), func(r run) error {
			data := buffer[r.entry*width-done:]
			if width == EntrySize {
				r.encoded = data[:len(r.encoded)]
			} else {
				pack(r.encoded, data)
			}
			if i := firstUnreduced(r.encoded); i >= 0 {
				return fmt.Errorf("entry %d (at byte %d) is not below the order of the field", r.entry+i, (r.entry+i)*width)
			}
			rs.ReadEntries(m.cells[r.cell:][:r.count], r.encoded)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	if shape.Mode == ModeBlinded {
		m.blind()
	}
	return m, nil
}

func emptyMatrix(shape Shape) *Matrix {
	return &Matrix{shape, make(fr.Vector, shape.Columns*shape.Rows())}
}

// pack fills encoded with entries that hold the start of data, and zeros past its end.
func pack(encoded, data []byte) {
	clear(encoded)
	for i := range len(encoded) / EntrySize {
		copy(encoded[i*EntrySize+1:][:PackedSize], data[i*PackedSize:])
	}
}

// blind fills the last column and the first row of every stripe. The paper has
// one random row; we need one per stripe, since each has its own commitment.
func (m *Matrix) blind() {
	columns := m.columns()
	for _, column := range columns {
		for row := 0; row < len(column); row += kzg.StripeRows {
			column[row].MustSetRandom()
		}
	}
	last := columns[len(columns)-1]
	parallel.Ranges(len(last), 4096, func(from, to int) { last[from:to].MustSetRandom() })
}

// Shape returns the matrix's shape.
func (m *Matrix) Shape() Shape { return m.shape }

func (m *Matrix) columns() []fr.Vector {
	rows, columns := m.shape.Rows(), make([]fr.Vector, m.shape.Columns)
	for j := range columns {
		columns[j] = m.cells[j*rows : (j+1)*rows]
	}
	return columns
}

// NotBytesError says that a matrix holds no byte string, which only a dishonest
// sender commits to. The matrix itself is still there: its first k chunks.
type NotBytesError struct {
	Row, Column int
	// Padding is set if the entry has nonzero bytes after the end of the data,
	// and clear if its first byte, which holds no data, is not zero.
	Padding bool
}

func (e *NotBytesError) Error() string {
	flaw := "its first byte is not zero"
	if e.Padding {
		flaw = "its padding is not zero"
	}
	return fmt.Sprintf("the committed matrix is no byte string: in the entry at row %d of column %d, %s", e.Row, e.Column, flaw)
}

// Unpack returns the data that an entry of a matrix of this shape holds: none
// for padding or blinding. If no data gives such an entry, the error is a
// [*NotBytesError].
func (s Shape) Unpack(at Cell, entry [EntrySize]byte) ([]byte, error) {
	if err := s.contains(at); err != nil {
		return nil, err
	}
	row := at.Row
	if s.Mode == ModeBlinded {
		if at.Column == s.Columns-1 || row%kzg.StripeRows == 0 {
			return nil, nil
		}
		row -= row/kzg.StripeRows + 1
	}
	data, flaw := s.unpack(at.Column*s.dataRows()+row, &entry)
	if flaw != nil {
		flaw.Row, flaw.Column = at.Row, at.Column
		return nil, flaw
	}
	return data, nil
}

func (s Shape) unpack(number int, entry *[EntrySize]byte) ([]byte, *NotBytesError) {
	width := s.bytesPerEntry()
	if width < EntrySize && entry[0] != 0 {
		return nil, &NotBytesError{}
	}
	body := entry[EntrySize-width:]
	used := min(width, max(0, int(s.Size)-number*width))
	for _, padding := range body[used:] {
		if padding != 0 {
			return nil, &NotBytesError{Padding: true}
		}
	}
	return body[:used], nil
}

// Bytes returns the data, without any blinding. It fails only with a
// [*NotBytesError], for the first entry at fault.
func (m *Matrix) Bytes() ([]byte, error) {
	data := bytes.NewBuffer(make([]byte, 0, m.shape.Size))
	if _, err := m.WriteTo(data); err != nil {
		return nil, err
	}
	return data.Bytes(), nil
}

// WriteTo writes what Bytes returns. After an error, what it wrote is useless.
func (m *Matrix) WriteTo(w io.Writer) (written int64, err error) {
	shape := m.shape
	width, rows := shape.bytesPerEntry(), shape.Rows()
	total := shape.dataColumns() * shape.dataRows()
	buffer := make([]byte, min(total, entriesPerPass)*width)
	for first := 0; first < total; first += entriesPerPass {
		count := min(entriesPerPass, total-first)
		err := shape.forRuns(first, count, func(r run) error {
			rs.WriteEntries(r.encoded, m.cells[r.cell:][:r.count], r.scratch)
			for i := range r.count {
				data, flaw := shape.unpack(r.entry+i, (*[EntrySize]byte)(r.encoded[i*EntrySize:]))
				if flaw != nil {
					flaw.Row, flaw.Column = (r.cell+i)%rows, (r.cell+i)/rows
					return flaw
				}
				copy(buffer[(r.entry+i-first)*width:], data)
			}
			return nil
		})
		if err != nil {
			return written, err
		}
		n, err := w.Write(buffer[:min(int64(count*width), shape.Size-written)])
		if written += int64(n); err != nil {
			return written, err
		}
	}
	return written, nil
}

// Cell names an entry of a matrix.
type Cell struct{ Row, Column int }

func (s Shape) contains(at Cell) error {
	if at.Row < 0 || at.Row >= s.Rows() || at.Column < 0 || at.Column >= s.Columns {
		return fmt.Errorf("row %d of column %d is outside the matrix, which has %d rows and %d columns", at.Row, at.Column, s.Rows(), s.Columns)
	}
	return nil
}
