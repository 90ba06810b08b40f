package inclusion

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/savid"
)

// Blob is evidence that a blob is in a block: the header, the column commitments, and
// the columns that hold the blob and its record. It means nothing until [Blob.Check].
type Blob struct {
	ID     chain.BlobID
	Header chain.Header

	commitments []byte
	columns     []savid.Chunk // by ascending index
}

// Included is what a [Blob] proves.
type Included struct {
	Chain     *chain.Chain
	Namespace string
	Data      []byte
}

// ProveBlob picks a blob's proof out of checked chunks of its block, given by index.
func ProveBlob(id chain.BlobID, header chain.Header, commitments *savid.Commitments, chunks map[int]savid.Chunk) (*Blob, error) {
	b := &Blob{ID: id, Header: header, commitments: commitments.Bytes()}
	reader := blockReader{header, chunks, map[int]bool{}}
	if _, err := reader.blob(id); err != nil {
		return nil, err
	}
	for _, index := range slices.Sorted(maps.Keys(reader.used)) {
		b.columns = append(b.columns, chunks[index])
	}
	return b, nil
}

// Check returns the blob if the producer of one of the network's chains has signed a
// block that holds it. It cannot tell whether that block is valid or available.
func (b *Blob) Check(network *chain.Network) (Included, error) {
	at := slices.IndexFunc(network.Chains, func(c *chain.Chain) bool { return c.ID == b.Header.Chain })
	if at < 0 {
		return Included{}, fmt.Errorf("the header is of the chain %s, which this network does not have", b.Header.Chain)
	}
	if err := network.Chains[at].Verify(b.Header); err != nil {
		return Included{}, err
	}
	if b.Header.Size > uint64(network.MaxBlockSize) {
		return Included{}, fmt.Errorf("the block's %d bytes are over the network's limit of %d", b.Header.Size, network.MaxBlockSize)
	}
	reader := blockReader{b.Header, map[int]savid.Chunk{}, map[int]bool{}}
	if err := b.checkColumns(); err != nil {
		return Included{}, err
	}
	for _, column := range b.columns {
		reader.columns[column.Index] = column
	}
	included, err := reader.blob(b.ID)
	if err != nil {
		return Included{}, err
	}
	if len(reader.used) != len(b.columns) {
		return Included{}, fmt.Errorf("the blob and its record lie in %d columns, and the proof has %d", len(reader.used), len(b.columns))
	}
	included.Chain = network.Chains[at]
	return included, nil
}

func (b *Blob) checkColumns() error {
	shape := b.Header.Shape()
	commitments, err := savid.ParseCommitments(shape, b.Header.Commitment, b.commitments)
	if err != nil {
		return err
	}
	if len(b.columns) > shape.Columns {
		return fmt.Errorf("the block has %d columns, and the proof has %d", shape.Columns, len(b.columns))
	}
	bad, err := commitments.Check(b.columns)
	if len(bad) > 0 {
		return fmt.Errorf("column %d does not match its commitment", b.columns[bad[0]].Index)
	}
	return err
}

// blockReader reads a block out of some of its columns, and notes which it has used.
type blockReader struct {
	header  chain.Header
	columns map[int]savid.Chunk
	used    map[int]bool
}

func (r blockReader) blob(id chain.BlobID) (Included, error) {
	switch h := r.header; {
	case id.Chain != [8]byte(h.Chain[:]) || id.Height != h.Height:
		return Included{}, errors.New("the id names another chain or height than the header")
	case id.Record >= h.Records:
		return Included{}, fmt.Errorf("the id names record %d, and the block has %d", id.Record, h.Records)
	}
	encoded, err := r.read(int64(id.Record)*chain.RecordSize, chain.RecordSize)
	if err != nil {
		return Included{}, err
	}
	record, err := chain.ParseRecord(encoded)
	if err != nil || record.Blob == nil {
		return Included{}, fmt.Errorf("record %d is not a blob's", id.Record)
	}
	data, err := r.read(int64(record.Blob.Start), int64(record.Blob.Length))
	if err == nil && !id.Matches(data) {
		err = fmt.Errorf("record %d is of a blob with another hash than the id's", id.Record)
	}
	return Included{Namespace: record.Blob.Namespace, Data: data}, err
}

func (r blockReader) read(offset, length int64) ([]byte, error) {
	e := extent{r.header.Shape(), offset, length}
	if offset+length > e.shape.Size {
		return nil, fmt.Errorf("%d bytes at offset %d lie outside the block", length, offset)
	}
	for _, s := range e.spans() {
		if r.used[s.first.Column] = true; len(r.columns[s.first.Column].Entries) != e.shape.ChunkSize() {
			return nil, fmt.Errorf("column %d is missing", s.first.Column)
		}
	}
	return e.unpack(func(_ int, s span) []byte { return s.within(r.columns[s.first.Column].Entries, 0) })
}

type blobFile struct {
	Version           int           `json:"version"`
	ID                chain.BlobID  `json:"id"`
	Header            hexutil.Bytes `json:"header"`
	ColumnCommitments hexutil.Bytes `json:"column_commitments"`
	Columns           []column      `json:"columns"`
}

type column struct {
	Index   int           `json:"index"`
	Entries hexutil.Bytes `json:"entries"`
}

// File returns the proof as JSON.
func (b *Blob) File() ([]byte, error) {
	f := blobFile{Version: version, ID: b.ID, Header: b.Header.Bytes(), ColumnCommitments: b.commitments}
	for _, chunk := range b.columns {
		f.Columns = append(f.Columns, column{chunk.Index, chunk.Entries})
	}
	return textfile.FormatJSON(f)
}

// ParseBlob reads what [Blob.File] returns, however an editor has saved it.
func ParseBlob(text []byte) (*Blob, error) {
	var f blobFile
	if err := parseFile(text, &f, &f.Version); err != nil {
		return nil, err
	}
	header, err := chain.ParseHeader(f.Header)
	if err != nil {
		return nil, fmt.Errorf("header: %w", err)
	}
	b := &Blob{ID: f.ID, Header: header, commitments: f.ColumnCommitments}
	for _, c := range f.Columns {
		b.columns = append(b.columns, savid.Chunk{Index: c.Index, Entries: c.Entries})
	}
	return b, nil
}
