// Package chunkfile keeps a chunk in a file together with all that it takes to
// check it. Start at [Write] and [Check] for one file, and at [Gather] for
// enough of a directory to decode. docs/committee.md specifies the bytes.
package chunkfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/colonnade-da/colonnade/savid"
)

// Extension ends the name of a chunk file.
const Extension = ".chunk"

const (
	magic   = "SAVIDCHK"
	version = 1
)

// UnknownLength stands for the length of a pipe.
const UnknownLength = -1

// ErrNotChunk says that a file does not even begin like a chunk file.
var ErrNotChunk = errors.New("it is no chunk file")

// layout is the start of a file. The column commitments and the entries follow.
type layout struct {
	Magic      [len(magic)]byte
	Version    uint8
	Mode       savid.Mode
	Columns    uint32
	Size       int64
	Index      uint32
	Commitment savid.Commitment
}

var headerSize = binary.Size(layout{})

// Header is what a file claims to hold.
type Header struct {
	Commitment savid.Commitment
	Shape      savid.Shape
	Index      int
}

// Write writes a chunk file.
func Write(w io.Writer, commitments *savid.Commitments, chunk savid.Chunk) error {
	shape := commitments.Shape()
	head := layout{
		Magic: [len(magic)]byte([]byte(magic)), Version: version, Mode: shape.Mode, Columns: uint32(shape.Columns),
		Size: shape.Size, Index: uint32(chunk.Index), Commitment: commitments.Commitment(),
	}
	if err := binary.Write(w, binary.BigEndian, head); err != nil {
		return err
	}
	if _, err := w.Write(commitments.Bytes()); err != nil {
		return err
	}
	_, err := w.Write(chunk.Entries)
	return err
}

// ReadHeader reads the start of a file that is length bytes long, and makes
// sure that the rest is as long as the header says.
//
// If only the length is wrong, it returns the header along with the error.
func ReadHeader(r io.Reader, length int64) (*Header, error) {
	start, err := io.ReadAll(io.LimitReader(r, int64(headerSize)))
	if err != nil {
		return nil, err
	}
	var head layout
	_, short := binary.Decode(start, binary.BigEndian, &head)
	switch {
	case !bytes.HasPrefix(start, []byte(magic)):
		return nil, ErrNotChunk
	case len(start) > len(magic) && start[len(magic)] != version:
		return nil, fmt.Errorf("it is a chunk file of version %d, and this release reads version %d", start[len(magic)], version)
	case short != nil:
		return nil, fmt.Errorf("it is truncated: %d bytes are less than a header", len(start))
	}
	h := &Header{head.Commitment, savid.Shape{Mode: head.Mode, Columns: int(head.Columns), Size: head.Size}, int(head.Index)}
	if err := h.Shape.Validate(); err != nil {
		return nil, fmt.Errorf("its header is damaged: %w", err)
	}
	if head.Index >= savid.MaxChunks {
		return nil, fmt.Errorf("its header is damaged: the index %d is not below %d", head.Index, savid.MaxChunks)
	}
	if length == UnknownLength {
		return h, nil
	}
	return h, h.checkLength(length)
}

func (h *Header) fileSize() int64 {
	return int64(headerSize + h.Shape.CommitmentsSize() + h.Shape.ChunkSize())
}

func (h *Header) checkLength(length int64) error {
	switch want := h.fileSize(); {
	case length < want:
		return fmt.Errorf("it is truncated: it has %d of %d bytes", length, want)
	case length > want:
		return fmt.Errorf("it is too long: it has %d bytes, not %d", length, want)
	}
	return nil
}

// readCommitments reads what follows the header. No shape has over 26 MB of them.
func (h *Header) readCommitments(r io.Reader) (*savid.Commitments, error) {
	encoded := make([]byte, h.Shape.CommitmentsSize())
	if _, err := io.ReadFull(r, encoded); err != nil {
		return nil, err
	}
	commitments, err := savid.ParseCommitments(h.Shape, h.Commitment, encoded)
	if err != nil {
		return nil, fmt.Errorf("it is damaged: %w", err)
	}
	return commitments, nil
}

var errMismatch = errors.New("its entries do not match the commitment")
