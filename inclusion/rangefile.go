package inclusion

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/savid"
)

// modeNames is indexed by [savid.Mode].
var modeNames = []string{"bytes", "raw", "blinded"}

type rangeFile struct {
	Version           int              `json:"version"`
	Commitment        savid.Commitment `json:"commitment"`
	Mode              string           `json:"mode"`
	Columns           int              `json:"columns"`
	Size              int64            `json:"size"`
	Offset            int64            `json:"offset"`
	Length            int64            `json:"length"`
	ColumnCommitments hexutil.Bytes    `json:"column_commitments"`
	Stripes           []evidence       `json:"stripes"`
}

// File returns the proof as JSON.
func (r *Range) File() ([]byte, error) {
	if err := r.Shape.Validate(); err != nil {
		return nil, err
	}
	return textfile.FormatJSON(rangeFile{
		version, r.Commitment, modeNames[r.Shape.Mode], r.Shape.Columns, r.Shape.Size, r.Offset, r.Length, r.commitments, r.stripes,
	})
}

// ParseRange reads what [Range.File] returns, however an editor has saved it.
func ParseRange(text []byte) (*Range, error) {
	var f rangeFile
	if err := parseFile(text, &f, &f.Version); err != nil {
		return nil, err
	}
	mode := slices.Index(modeNames, strings.ToLower(strings.TrimSpace(f.Mode)))
	if mode < 0 {
		return nil, fmt.Errorf("mode: want one of %q, not %.40q", modeNames, f.Mode)
	}
	shape := savid.Shape{Mode: savid.Mode(mode), Columns: f.Columns, Size: f.Size}
	return &Range{f.Commitment, shape, f.Offset, f.Length, f.ColumnCommitments, f.Stripes}, nil
}

// EVMProof returns a checked proof in the form that contracts/Inclusion.sol takes. It
// returns nil if the proof has whole stripes or over 256 openings, since a transaction
// has too little gas to check those.
func (r *Range) EVMProof() []byte {
	openings := 0
	for _, e := range r.stripes {
		openings += len(e.Proofs) / pointSize
	}
	if openings > contractOpenings || slices.ContainsFunc(r.stripes, evidence.whole) {
		return nil
	}
	proof := binary.BigEndian.AppendUint32([]byte{version, byte(r.Shape.Mode)}, uint32(r.Shape.Columns))
	proof = append(binary.BigEndian.AppendUint64(proof, uint64(r.Shape.Size)), r.commitments...)
	for _, e := range r.stripes {
		for i := range min(len(e.Entries)/savid.EntrySize, len(e.Proofs)/pointSize) {
			opening := e.opening(i)
			proof = append(append(proof, opening.Entry[:]...), opening.Proof[:]...)
		}
	}
	return proof
}
