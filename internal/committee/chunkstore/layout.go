package chunkstore

import (
	"encoding/binary"
	"fmt"

	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
	"github.com/colonnade-da/colonnade/store"
)

// The keys of version 1 of a member's home. Numbers in them are fixed-width hex.
//
//	/totals                              totals
//	/records/<commitment>                record
//	/expiries/<expiry>/<number>          the same record, for pruning
//	/pieces/<number>/<part>/<piece>      up to pieceSize bytes
//	/dispersers/<number>                 the addresses of those after the first, if any
//	/clock                               provenTime
//
// The first release neither writes nor reads the last two.
//
// Pieces go by a number that counts up, and not by commitment, so that the
// database's files hold chunks that expire together and are dropped whole.
const (
	totalsKey    = "/totals"
	clockKey     = "/clock"
	expiryPrefix = "/expiries"
	piecePrefix  = "/pieces"

	pieceSize     = 256 << 10
	piecesPerSync = 4
	// overhead is charged for each chunk, so that a quota also bounds their number.
	overhead = 1024
)

var parts = [...]committee.Part{committee.PartCommitments, committee.PartEntries}

// totals and record are stored as their fields, big-endian.
type totals struct {
	Chunks, Bytes int64
	NextNumber    uint64
}

type record struct {
	Commitment savid.Commitment
	Mode       savid.Mode
	Columns    uint32
	Size       int64
	Expiry     int64
	Disperser  committee.Address
	Number     uint64
}

func recordKey(commitment savid.Commitment) string { return fmt.Sprintf("/records/%x", commitment[:]) }

func pieceKey(number uint64, part committee.Part, piece int) string {
	return fmt.Sprintf("%s/%016x/%x/%08x", piecePrefix, number, part, piece)
}

func (r record) expiryKey() string {
	return fmt.Sprintf("%s/%016x/%016x", expiryPrefix, r.Expiry, r.Number)
}

func (r record) dispersersKey() string { return fmt.Sprintf("/dispersers/%016x", r.Number) }

func (r record) putInto(batch *store.Batch) {
	batch.Put(recordKey(r.Commitment), encode(r))
	batch.Put(r.expiryKey(), encode(r))
}

func (r record) shape() savid.Shape {
	return savid.Shape{Mode: r.Mode, Columns: int(r.Columns), Size: r.Size}
}

func (r record) pieces(part committee.Part) int {
	size := r.shape().ChunkSize()
	if part == committee.PartCommitments {
		size = r.shape().CommitmentsSize()
	}
	return (size + pieceSize - 1) / pieceSize
}

func charge(shape savid.Shape) int64 {
	return int64(shape.CommitmentsSize() + shape.ChunkSize() + overhead)
}

func encode(value any) []byte {
	encoded, _ := binary.Append(nil, binary.BigEndian, value) // all its types have a fixed size
	return encoded
}

func decode(key string, encoded []byte, into any) error {
	n, err := binary.Decode(encoded, binary.BigEndian, into)
	if r, isRecord := into.(*record); isRecord && err == nil {
		err = r.shape().Validate()
	}
	if err != nil || n != len(encoded) {
		return fmt.Errorf("%s is %w", key, store.ErrDamaged)
	}
	return nil
}

func (s *Store) load(key string, into any) error {
	encoded, err := s.home.Get(key)
	if err != nil {
		return err
	}
	return decode(key, encoded, into)
}
