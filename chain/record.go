package chain

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	// RecordSize is the length of a record: six whole entries.
	RecordSize = 6 * savid.PackedSize
	// MaxNamespaceSize is the length of the longest namespace, in bytes.
	MaxNamespaceSize = 128
)

// A record is its kind, a body, the running end and the state root. A blob's
// body is the namespace's length, the namespace, the start and the length.
const (
	kindTransaction = 1
	kindBlob        = 2

	bodyAt      = 1
	namespaceAt = bodyAt + 1
	startAt     = namespaceAt + MaxNamespaceSize
	lengthAt    = startAt + 4
	endAt       = bodyAt + ledger.TransactionSize
	rootAt      = endAt + 4
)

// Record is one step of a block: a transaction or a blob, whichever is not nil.
type Record struct {
	Transaction *ledger.Transaction
	Blob        *Extent
	End         uint32 // where the blobs so far end in the block
	Root        Hash   // of the state after this record
}

// Extent is a blob's namespace and place in its block.
type Extent struct {
	Namespace     string
	Start, Length uint32
}

// ParseRecord decodes a record, if data is its one encoding.
func ParseRecord(data []byte) (Record, error) {
	if len(data) != RecordSize {
		return Record{}, fmt.Errorf("a record has %d bytes, not %d", RecordSize, len(data))
	}
	r := Record{End: binary.BigEndian.Uint32(data[endAt:]), Root: Hash(data[rootAt:])}
	switch data[0] {
	case kindTransaction:
		r.Transaction = new(ledger.Transaction(data[bodyAt:]))
		return r, nil
	case kindBlob:
		r.Blob = &Extent{
			Namespace: string(data[namespaceAt:][:min(int(data[bodyAt]), MaxNamespaceSize)]),
			Start:     binary.BigEndian.Uint32(data[startAt:]), Length: binary.BigEndian.Uint32(data[lengthAt:]),
		}
		if !bytes.Equal(r.Bytes(), data) {
			return Record{}, errors.New("it is not the canonical encoding of a blob's record")
		}
		return r, nil
	}
	return Record{}, fmt.Errorf("it is of the unknown kind %d", data[0])
}

// Bytes returns the record's encoding.
func (r Record) Bytes() []byte {
	out := make([]byte, RecordSize)
	if r.Transaction != nil {
		out[0] = kindTransaction
		copy(out[bodyAt:], r.Transaction[:])
	} else if r.Blob != nil {
		out[0], out[bodyAt] = kindBlob, byte(copy(out[namespaceAt:startAt], r.Blob.Namespace))
		binary.BigEndian.PutUint32(out[startAt:], r.Blob.Start)
		binary.BigEndian.PutUint32(out[lengthAt:], r.Blob.Length)
	}
	binary.BigEndian.PutUint32(out[endAt:], r.End)
	copy(out[rootAt:], r.Root[:])
	return out
}

// BlobID says where a blob is and what it holds. As text it is hex.
type BlobID struct {
	Chain  [8]byte // the start of the chain's id
	Height uint64
	Record uint32
	Digest Hash // SHA-256 of the blob
}

const (
	blobIDVersion = 1
	blobIDSize    = 53
)

// BlobID returns the id of a blob at the given record of this header's block.
func (h Header) BlobID(record int, blob []byte) BlobID {
	return BlobID{[8]byte(h.Chain[:]), h.Height, uint32(record), sha256.Sum256(blob)}
}

// ParseBlobID decodes what [BlobID.Bytes] returns.
func ParseBlobID(data []byte) (id BlobID, err error) {
	if len(data) != blobIDSize || data[0] != blobIDVersion {
		return id, fmt.Errorf("a blob's id is %d bytes that start with 0x01", blobIDSize)
	}
	_, err = binary.Decode(data[1:], binary.BigEndian, &id)
	return id, err
}

// Bytes returns the id's 53 bytes.
func (id BlobID) Bytes() []byte {
	out, _ := binary.Append([]byte{blobIDVersion}, binary.BigEndian, &id) // every field has a fixed size
	return out
}

func (id BlobID) String() string { return hexutil.Encode(id.Bytes()) }

// MarshalText implements [encoding.TextMarshaler].
func (id BlobID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (id *BlobID) UnmarshalText(text []byte) error {
	data, err := hexutil.Decode(string(text))
	if err == nil {
		*id, err = ParseBlobID(data)
	}
	return err
}

// Matches reports whether blob is the one that the id names.
func (id BlobID) Matches(blob []byte) bool { return sha256.Sum256(blob) == id.Digest }
