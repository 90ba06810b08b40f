package fraudproof

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/savid"
)

// MaxSize bounds an encoded proof. It holds the commitments of the largest
// block and a witness of [ledger.MaxKeys] paths of the greatest depth.
const MaxSize = 512 << 10

const version = 1

// A proof is its version, its kind, a header, and then:
const (
	kindHeader = 1 + iota // nothing
	kindPair              // the header at the same height or the one below
	kindEntry             // row and column (4 bytes each), commitments, one opening
	kindRecord            // index (4 bytes), commitments, openings, witness
)

var kindNames = map[byte]string{kindHeader: "header", kindPair: "headers", kindEntry: "entry", kindRecord: "record"}

const openingSize = len(savid.Opening{}.Entry) + len(savid.Opening{}.Proof)

// Proof is evidence against a block. It means nothing until [Proof.Check].
type Proof struct {
	kind          byte
	header, other chain.Header
	cell          savid.Cell
	index         int
	commitments   []byte
	openings      []savid.Opening
	witness       []byte
}

// Header returns the header that the proof accuses.
func (p *Proof) Header() chain.Header { return p.header }

// cells returns what the proof opens: one entry, or a record and the one before.
func (p *Proof) cells() (cells []savid.Cell) {
	if p.kind == kindEntry {
		return []savid.Cell{p.cell}
	}
	for at := max(0, p.index-1) * chain.RecordSize; at < (p.index+1)*chain.RecordSize; at += savid.PackedSize {
		cells = append(cells, p.header.Cell(at))
	}
	return cells
}

// Bytes returns the proof as it travels between nodes.
func (p *Proof) Bytes() []byte {
	out := append([]byte{version, p.kind}, p.header.Bytes()...)
	switch p.kind {
	case kindPair:
		out = append(out, p.other.Bytes()...)
	case kindEntry:
		out = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(out, uint32(p.cell.Row)), uint32(p.cell.Column))
	case kindRecord:
		out = binary.BigEndian.AppendUint32(out, uint32(p.index))
	}
	out = append(out, p.commitments...)
	for _, opening := range p.openings {
		out = append(append(out, opening.Entry[:]...), opening.Proof[:]...)
	}
	return append(out, p.witness...)
}

var errCutShort = errors.New("the proof is cut short")

// Parse decodes what [Proof.Bytes] returns. For a later version of the format,
// the error wraps [chain.ErrUnsupported].
func Parse(data []byte) (_ *Proof, err error) {
	const headerEnd = 2 + chain.HeaderSize
	switch {
	case len(data) > 0 && data[0] != version:
		return nil, fmt.Errorf("proof version %d is %w", data[0], chain.ErrUnsupported)
	case len(data) > MaxSize:
		return nil, fmt.Errorf("a proof has at most %d bytes, not %d", MaxSize, len(data))
	case len(data) < headerEnd:
		return nil, errCutShort
	}
	p, rest := &Proof{kind: data[1]}, slices.Clone(data[headerEnd:])
	if p.header, err = chain.ParseHeader(data[2:headerEnd]); err != nil {
		return nil, err
	}
	switch p.kind {
	case kindHeader:
	case kindPair:
		p.other, err = chain.ParseHeader(rest)
		rest = nil
	case kindEntry, kindRecord:
		rest, err = p.parseOpenings(rest)
	default:
		err = fmt.Errorf("the proof is of the unknown kind %d", p.kind)
	}
	if err != nil {
		return nil, err
	}
	if p.witness = rest; len(rest) > 0 && p.kind != kindRecord {
		return nil, errors.New("bytes follow the end of the proof")
	}
	return p, nil
}

func (p *Proof) parseOpenings(in []byte) (rest []byte, err error) {
	shape := p.header.Shape()
	if shape.Validate() != nil || uint64(p.header.Records)*chain.RecordSize > p.header.Size {
		return nil, errors.New("the proof opens a block that cannot exist")
	}
	if len(in) < 8 {
		return nil, errCutShort
	}
	first, second := binary.BigEndian.Uint32(in), binary.BigEndian.Uint32(in[4:])
	switch {
	case p.kind == kindEntry && first < uint32(shape.Rows()) && second < uint32(shape.Columns):
		p.cell, in = savid.Cell{Row: int(first), Column: int(second)}, in[8:]
	case p.kind == kindRecord && first < p.header.Records:
		p.index, in = int(first), in[4:]
	default:
		return nil, errors.New("the proof points outside its block")
	}
	p.openings = make([]savid.Opening, len(p.cells()))
	if len(in) < shape.CommitmentsSize()+len(p.openings)*openingSize {
		return nil, errCutShort
	}
	p.commitments, in = in[:shape.CommitmentsSize()], in[shape.CommitmentsSize():]
	n, err := binary.Decode(in, binary.BigEndian, p.openings)
	return in[n:], err
}

// proofFile has a Fraud's fields so that people can see what a file is about.
// Only the proof is read back.
type proofFile struct {
	Version int           `json:"version"`
	Chain   string        `json:"chain"`
	Height  uint64        `json:"height"`
	Kind    string        `json:"kind"`
	Reason  string        `json:"reason"`
	Proof   hexutil.Bytes `json:"proof"`
}

// File returns the proof as JSON, along with what [Proof.Check] made of it.
func (p *Proof) File(fraud Fraud) ([]byte, error) {
	return textfile.FormatJSON(proofFile{version, fraud.Chain, fraud.Height, fraud.Kind, fraud.Reason, p.Bytes()})
}

// ParseFile decodes what [Proof.File] returns, and believes none of its words.
func ParseFile(data []byte) (*Proof, error) {
	var file proofFile
	if err := textfile.ParseVersioned(data, version, &file); err != nil {
		return nil, err
	}
	if len(file.Proof) == 0 {
		return nil, errors.New("proof: is missing")
	}
	return Parse(file.Proof)
}
