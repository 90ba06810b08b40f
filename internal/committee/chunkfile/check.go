package chunkfile

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/colonnade-da/colonnade/savid"
)

const (
	stripeSize = savid.StripeRows * savid.EntrySize
	// A chunk is checked in bands of stripes, with at most so many stripes and so many
	// commitments in each.
	bandStripes     = 64
	bandCommitments = 16 << 10
	// worthHashing is the most that is read after a mismatch, only for the digest.
	worthHashing = 1 << 30
)

// Check checks a whole file of the given length, in memory that does not grow with
// it. Along with an error it returns the header, if it got that far, and the SHA-256
// of the entries, if only they are wrong and at most 1 GiB of them was left.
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
		band, err := commitments.Band(first, stripes)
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
