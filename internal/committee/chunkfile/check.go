package chunkfile

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/colonnade-da/colonnade/savid"
)

const (
	stripeSize = savid.StripeRows * savid.EntrySize
	pointSize  = 48 // of a KZG commitment
	// A band is some adjacent stripes of every column, and a chunk is checked one band at
	// a time. A band has at most bandStripes in a column, and bandCommitments in all.
	bandStripes     = 64
	bandCommitments = 16 << 10
	// After a mismatch, Check reads on for the digest only if at most worthHashing bytes are left.
	worthHashing = 1 << 30
)

// Check checks a whole file of the given length, and returns its header and the
// SHA-256 of its entries. Its memory does not grow with the file.
//
// With an error, it still returns the header if it could read one. It still returns
// the digest if only the entries are wrong, and at most 1 GiB of them was left to read.
func Check(r io.Reader, length int64) (header *Header, digest []byte, err error) {
	if header, err = ReadHeader(r, length); err != nil {
		return header, nil, err
	}
	body := &io.LimitedReader{R: r, N: header.fileSize() - int64(headerSize)}
	digest, err = header.checkBody(body)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return header, nil, header.checkLength(header.fileSize() - body.N)
	}
	if digest != nil {
		if more, _ := io.CopyN(io.Discard, r, 1); more > 0 {
			return header, nil, fmt.Errorf("it is too long: it has more than %d bytes", header.fileSize())
		}
	}
	return header, digest, err
}

func (h *Header) checkBody(body io.Reader) (digest []byte, mismatch error) {
	commitments, err := h.readCommitments(body)
	if err != nil {
		return nil, err
	}
	stripes, left := min(bandStripes, bandCommitments/h.Shape.Columns), h.Shape.ChunkSize()
	entries, sum := make([]byte, min(left, stripes*stripeSize)), sha256.New()
	for first := 0; left > 0; first, left = first+stripes, left-len(entries) {
		entries = entries[:min(left, len(entries))]
		if _, err := io.ReadFull(body, entries); err != nil {
			return nil, err
		}
		if sum.Write(entries); mismatch != nil {
			continue
		}
		band, err := bandOf(commitments, first, stripes)
		if err != nil {
			return nil, err
		}
		bad, err := band.Check([]savid.Chunk{{Index: h.Index, Entries: entries}})
		switch {
		case err != nil:
			return nil, err
		case len(bad) > 0 && left > worthHashing:
			return nil, errMismatch
		case len(bad) > 0:
			mismatch = errMismatch
		}
	}
	return sum.Sum(nil), mismatch
}

// bandOf returns the commitments of a band that starts at the stripe first, and has up
// to count stripes. It presents the band as a raw matrix of its own. The code works row
// by row, so the band's rows of a chunk are a chunk of that matrix.
func bandOf(commitments *savid.Commitments, first, count int) (*savid.Commitments, error) {
	whole := commitments.Shape()
	rows := min(count*savid.StripeRows, whole.Rows()-first*savid.StripeRows)
	shape := savid.Shape{Mode: savid.ModeRaw, Columns: whole.Columns, Size: int64(whole.Columns) * int64(rows) * savid.EntrySize}
	var encoded []byte
	for column := range slices.Chunk(commitments.Bytes(), whole.CommitmentsSize()/whole.Columns) {
		encoded = append(encoded, column[first*pointSize:][:shape.CommitmentsSize()/shape.Columns]...)
	}
	return savid.ParseCommitments(shape, savid.Sum(shape, encoded), encoded)
}
