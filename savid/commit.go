package savid

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"sync"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/savid/internal/kzg"
)

// Commitment is C: the hash of a shape and its column commitments. As text it
// is hex with 0x; it is read in either case, with or without.
type Commitment [32]byte

func (c Commitment) String() string { return hexutil.Encode(c[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (c Commitment) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *Commitment) UnmarshalText(text []byte) error { return hexutil.DecodeInto(c[:], string(text)) }

// Commitments are the KZG commitments of a matrix's columns, one per stripe of
// 4096 rows. They are safe for concurrent use. Decoding them as points is the
// larger part of checking a few chunks, and happens once, on first need.
type Commitments struct {
	shape   Shape
	sum     Commitment
	encoded []byte
	points  func() ([]kzg.Point, error)
}

// Sum returns the commitment that binds the shape to these column commitments,
// whatever they hold.
func Sum(shape Shape, columnCommitments []byte) Commitment {
	digest := beginSum(shape)
	digest.Write(columnCommitments)
	return Commitment(digest.Sum(nil))
}

// ReadSum is [Sum] for the next shape.CommitmentsSize() bytes of r. It keeps none
// of them. So a reader can check a shape that a peer claims before it gives it any memory.
func ReadSum(shape Shape, r io.Reader) (Commitment, error) {
	if err := shape.Validate(); err != nil {
		return Commitment{}, err
	}
	digest := beginSum(shape)
	if _, err := io.CopyN(digest, r, int64(shape.CommitmentsSize())); err != nil {
		return Commitment{}, fmt.Errorf("read the column commitments: %w", err)
	}
	return Commitment(digest.Sum(nil)), nil
}

func beginSum(shape Shape) hash.Hash {
	digest := sha256.New()
	prefix := append([]byte("colonnade/savid/v1"), byte(shape.Mode))
	prefix = binary.BigEndian.AppendUint32(prefix, uint32(shape.Columns))
	digest.Write(binary.BigEndian.AppendUint64(prefix, uint64(shape.Size)))
	return digest
}

// ParseCommitments accepts encoded if it has the length that the shape calls
// for and hashes, with the shape, to c. It keeps encoded.
func ParseCommitments(shape Shape, c Commitment, encoded []byte) (*Commitments, error) {
	if err := shape.Validate(); err != nil {
		return nil, err
	}
	if len(encoded) != shape.CommitmentsSize() {
		return nil, fmt.Errorf("the column commitments are %d bytes long, want %d", len(encoded), shape.CommitmentsSize())
	}
	if Sum(shape, encoded) != c {
		return nil, fmt.Errorf("the column commitments do not hash to %s", c)
	}
	points := sync.OnceValues(func() ([]kzg.Point, error) { return kzg.DecodePoints(encoded) })
	return &Commitments{shape, c, encoded, points}, nil
}

// Shape returns the shape of the committed matrix.
func (c *Commitments) Shape() Shape { return c.shape }

// Commitment returns C.
func (c *Commitments) Commitment() Commitment { return c.sum }

// Bytes returns the 48-byte commitments, column by column and, within a column,
// stripe by stripe. Callers must not change them.
func (c *Commitments) Bytes() []byte { return c.encoded }

// Commit commits to the matrix. If progress is not nil it is called, one call
// at a time, as the work goes on.
func (m *Matrix) Commit(progress func(done, total int)) (*Commitments, error) {
	var stripes []fr.Vector
	for _, column := range m.columns() {
		for s := range m.shape.stripes() {
			stripes = append(stripes, stripeOf(column, s))
		}
	}
	var report func(n int)
	if progress != nil {
		var mu sync.Mutex
		done := 0
		report = func(n int) {
			mu.Lock()
			defer mu.Unlock()
			done += n
			progress(done, len(stripes))
		}
	}
	points := kzg.Commit(stripes, report)

	// A wrong commitment would be signed and could never be taken back, so
	// independent code checks a random combination of all of them.
	weights := randomWeights(len(stripes))
	combined := combine(len(stripes), len(stripes[0]), func(i int, scratch fr.Vector) fr.Vector {
		term := scratch[:len(stripes[i])]
		term.ScalarMul(stripes[i], &weights[i])
		return term
	})
	if !kzg.Audit(combined, points, weights) {
		return nil, errors.New("the commitments fail their self-check: this machine or build computes wrongly (try COLONNADE_KERNEL=portable, or a build with -tags purego)")
	}
	encoded := kzg.EncodePoints(points)
	return &Commitments{m.shape, Sum(m.shape, encoded), encoded, func() ([]kzg.Point, error) { return points, nil }}, nil
}

func stripeOf(column fr.Vector, stripe int) fr.Vector {
	return column[stripe*kzg.StripeRows : min(len(column), (stripe+1)*kzg.StripeRows)]
}
