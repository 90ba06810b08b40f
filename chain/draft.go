package chain

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

// ErrFull says that a draft has no room for what was to be added.
var ErrFull = errors.New("the block is full")

// Block is a header with the data that it commits to.
type Block struct {
	Header      Header
	Matrix      *savid.Matrix
	Commitments *savid.Commitments
}

// Draft is a block in the making. Whatever it finishes is valid.
type Draft struct {
	chain   *Chain
	header  Header
	state   ledger.Tree
	records []Record
	blobs   [][]byte
}

// NewDraft starts the block after parent, or the first if parent is nil. The
// state must be the ledger at that point.
func (c *Chain) NewDraft(parent *Header, state ledger.Tree) (*Draft, error) {
	opening, err := c.Opening()
	if err != nil {
		return nil, err
	}
	header := Header{Chain: c.ID, Height: 1, Parent: c.ID, RootBefore: opening.Root()}
	if parent != nil {
		header = Header{Chain: c.ID, Height: parent.Height + 1, Parent: parent.Hash(), Time: parent.Time + 1, RootBefore: parent.RootAfter}
	}
	if state.Root() != header.RootBefore {
		return nil, fmt.Errorf("the ledger is not the one before block %d", header.Height)
	}
	return &Draft{chain: c, header: header, state: state}, nil
}

// Height returns the height that the block will have.
func (d *Draft) Height() uint64 { return d.header.Height }

// Size returns the size of the block so far.
func (d *Draft) Size() int64 { return int64(d.header.Size) }

// State returns the ledger after the records so far.
func (d *Draft) State() ledger.Tree { return d.state }

func (d *Draft) fits(blobSize int) bool {
	return d.Size()+RecordSize+int64(blobSize) <= d.chain.Network.MaxBlockSize
}

// AddBlob adds a blob, which it keeps, and returns the index of its record.
func (d *Draft) AddBlob(namespace string, blob []byte) (record int, err error) {
	if len(namespace) > MaxNamespaceSize {
		return 0, fmt.Errorf("the namespace is longer than %d bytes", MaxNamespaceSize)
	}
	if !d.fits(len(blob)) {
		return 0, ErrFull
	}
	d.records = append(d.records, Record{Blob: &Extent{Namespace: namespace, Length: uint32(len(blob))}, Root: d.state.Root()})
	d.blobs = append(d.blobs, blob)
	d.header.Size += uint64(RecordSize + len(blob))
	return len(d.records) - 1, nil
}

// AddTransaction adds a transaction, or says why the ledger refuses it. It must
// have passed [ledger.Verify], which is far quicker on many at once.
func (d *Draft) AddTransaction(tx ledger.Transaction) error {
	if !d.fits(0) {
		return ErrFull
	}
	state, err := d.state.Apply(d.chain.Rules, &tx)
	if err != nil {
		return err
	}
	d.state, d.records = state, append(d.records, Record{Transaction: &tx, Root: state.Root()})
	d.header.Size += RecordSize
	return nil
}

// Finish returns the block's bytes, and its header but for what [Seal] adds.
// If the clock has gone back, the time is just after the parent's.
func (d *Draft) Finish(now time.Time) (Header, []byte) {
	header := d.header
	header.Time = max(header.Time, uint64(max(0, now.UnixMilli())))
	header.Records, header.RootAfter = uint32(len(d.records)), d.state.Root()
	data := make([]byte, 0, header.Size)
	end := header.Records * RecordSize
	for _, record := range d.records {
		if record.Blob != nil {
			record.Blob.Start = end
			end += record.Blob.Length
		}
		record.End = end
		data = append(data, record.Bytes()...)
	}
	for _, blob := range d.blobs {
		data = append(data, blob...)
	}
	return header, data
}

// Seal commits to a block's bytes and signs its header. A producer must have
// the block on disk before the header goes anywhere: to sign two headers for
// one height is fraud.
func Seal(header Header, data []byte, key ed25519.PrivateKey) (*Block, error) {
	header.Size = uint64(len(data))
	matrix, err := savid.NewMatrix(savid.ModeBytes, header.Shape().Columns, data)
	if err != nil {
		return nil, err
	}
	commitments, err := matrix.Commit(nil)
	if err != nil {
		return nil, err
	}
	header.Commitment = commitments.Commitment()
	return &Block{header.Signed(key), matrix, commitments}, nil
}
