package inclusion

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/parallel"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	// MaxLength is the length of the longest range, 64 MiB.
	MaxLength = 64 << 20

	// contractOpenings is how many openings a contract can check with the gas of one
	// transaction. A range of up to so many entries is proved by openings alone.
	contractOpenings = 256
	// mostOpenings is enough for the first and the last stripe of a long, blinded range.
	mostOpenings = 2 * savid.StripeRows
	pointSize    = len(savid.Opening{}.Proof)
)

// Range is evidence of the bytes at an offset of committed data. It means nothing
// until [Range.Check], and then only to someone who trusts its Commitment.
type Range struct {
	Commitment     savid.Commitment
	Shape          savid.Shape
	Offset, Length int64

	commitments []byte
	stripes     []evidence // one for each span
}

// evidence proves one span. It has the span's entries with a KZG proof for each, or it
// has all entries of the span's stripe and no proofs.
type evidence struct {
	Entries hexutil.Bytes `json:"entries"`
	Proofs  hexutil.Bytes `json:"proofs,omitempty"`
}

func (e evidence) whole() bool { return len(e.Proofs) == 0 }

func (e evidence) opening(i int) savid.Opening {
	return savid.Opening{Entry: [savid.EntrySize]byte(e.Entries[i*savid.EntrySize:]), Proof: [pointSize]byte(e.Proofs[i*pointSize:])}
}

func (r *Range) extent() (extent, error) {
	switch err := r.Shape.Validate(); {
	case err != nil:
		return extent{}, err
	case r.Length < 1 || r.Length > MaxLength:
		return extent{}, fmt.Errorf("the length must be from 1 to %d bytes, not %d", MaxLength, r.Length)
	case r.Offset < 0 || r.Offset > r.Shape.Size-r.Length:
		return extent{}, fmt.Errorf("%d bytes at offset %d do not lie within the %d bytes of the data", r.Length, r.Offset, r.Shape.Size)
	}
	return extent{r.Shape, r.Offset, r.Length}, nil
}

// ProveRange proves length bytes at an offset of a matrix's data.
//
// If the range touches at most 256 entries, the proof has a KZG opening of each.
// Otherwise it has the whole stripes that they lie in, which is shorter and far
// quicker. Blinded data is an exception: a stripe that reaches beyond the range would
// reveal other bytes, so the proof has openings in its place.
func ProveRange(matrix *savid.Matrix, commitments *savid.Commitments, offset, length int64) (*Range, error) {
	r := &Range{Commitment: commitments.Commitment(), Shape: matrix.Shape(), Offset: offset, Length: length, commitments: commitments.Bytes()}
	if commitments.Shape() != r.Shape {
		return nil, errors.New("the commitments are not those of the matrix")
	}
	extent, err := r.extent()
	if err != nil {
		return nil, err
	}
	spans, entries := extent.spans(), 0
	for _, s := range spans {
		entries += s.count
	}
	r.stripes = make([]evidence, len(spans))
	var column []savid.Chunk // the latest that a whole stripe was taken from
	for i, s := range spans {
		stripe := s.stripe(r.Shape)
		if entries <= contractOpenings || r.Shape.Mode == savid.ModeBlinded && s.count < stripe.count-1 {
			r.stripes[i], err = open(matrix, s)
		} else {
			if column == nil || column[0].Index != s.first.Column {
				column, _ = matrix.Chunks([]int{s.first.Column}) // fails only for an index beyond all columns
			}
			r.stripes[i].Entries = bytes.Clone(stripe.within(column[0].Entries, 0))
		}
		if err != nil {
			return nil, err
		}
	}
	// Only a check finds entries that hold no bytes, or commitments of another matrix.
	if _, err := r.Check(); err != nil {
		return nil, err
	}
	return r, nil
}

func open(matrix *savid.Matrix, s span) (e evidence, _ error) {
	cells := make([]savid.Cell, s.count)
	for i := range cells {
		cells[i] = s.cell(i)
	}
	for batch := range slices.Chunk(cells, contractOpenings) { // opening one cell takes a stripe of memory
		openings, err := matrix.Open(batch...)
		if err != nil {
			return e, err
		}
		for _, opening := range openings {
			e.Entries, e.Proofs = append(e.Entries, opening.Entry[:]...), append(e.Proofs, opening.Proof[:]...)
		}
	}
	return e, nil
}

// Check returns the bytes at the range's offset of the data behind its commitment.
func (r *Range) Check() ([]byte, error) {
	extent, err := r.extent()
	if err != nil {
		return nil, err
	}
	spans := extent.spans()
	if err := r.checkLengths(spans); err != nil {
		return nil, err
	}
	commitments, err := savid.ParseCommitments(r.Shape, r.Commitment, r.commitments)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(r.checkOpenings(commitments, spans), r.checkStripes(commitments, spans)); err != nil {
		return nil, err
	}
	return extent.unpack(func(i int, s span) []byte {
		if r.stripes[i].whole() {
			return s.within(r.stripes[i].Entries, s.stripe(r.Shape).first.Row)
		}
		return r.stripes[i].Entries
	})
}

func (r *Range) checkLengths(spans []span) error {
	if len(r.stripes) != len(spans) {
		return fmt.Errorf("the range lies in %d stripes, and the proof has %d", len(spans), len(r.stripes))
	}
	openings := 0
	for i, s := range spans {
		e, entries, proofs := r.stripes[i], s.count, s.count
		if e.whole() {
			entries, proofs = s.stripe(r.Shape).count, 0
		}
		if openings += proofs; len(e.Entries) != entries*savid.EntrySize || len(e.Proofs) != proofs*pointSize {
			return fmt.Errorf("stripes[%d]: want %d entries and %d proofs", i, entries, proofs)
		}
	}
	if openings > mostOpenings {
		return fmt.Errorf("a proof has at most %d openings, not %d", mostOpenings, openings)
	}
	return nil
}

func (r *Range) checkOpenings(commitments *savid.Commitments, spans []span) error {
	for i, s := range spans {
		flaws := make([]error, len(r.stripes[i].Proofs)/pointSize)
		parallel.Ranges(len(flaws), 1, func(row, _ int) {
			flaws[row] = commitments.CheckOpening(s.cell(row), r.stripes[i].opening(row))
		})
		if err := cmp.Or(flaws...); err != nil {
			return err
		}
	}
	return nil
}

// checkStripes checks the whole stripes in one batch. To do so, it treats each as a column
// of a new raw matrix. Even a range of MaxLength has at most savid.MaxColumns stripes.
func (r *Range) checkStripes(commitments *savid.Commitments, spans []span) error {
	size := min(r.Shape.Rows(), savid.StripeRows) * savid.EntrySize
	var columns []savid.Chunk
	var points []byte
	var places []span
	for i, s := range spans {
		if !r.stripes[i].whole() {
			continue
		}
		point, _, err := commitments.Locate(s.first)
		if err != nil {
			return err
		}
		filled := append(slices.Clip(r.stripes[i].Entries), make([]byte, size-len(r.stripes[i].Entries))...)
		columns, points, places = append(columns, savid.Chunk{Index: len(columns), Entries: filled}), append(points, point[:]...), append(places, s)
	}
	if len(columns) == 0 {
		return nil
	}
	shape := savid.Shape{Mode: savid.ModeRaw, Columns: len(columns), Size: int64(len(columns) * size)}
	batch, err := savid.ParseCommitments(shape, savid.Sum(shape, points), points)
	if err != nil {
		return err
	}
	bad, err := batch.Check(columns)
	if len(bad) > 0 {
		at := places[bad[0]].first
		return fmt.Errorf("stripe %d of column %d does not match its commitment", at.Row/savid.StripeRows, at.Column)
	}
	return err
}
