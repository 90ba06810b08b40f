package kzg

import (
	"bytes"
	"errors"
	"fmt"

	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"

	"github.com/colonnade-da/colonnade/internal/parallel"
)

// PointSize is the length of a compressed commitment or proof.
const PointSize = bls.SizeOfG1AffineCompressed

// Point is a commitment or a proof.
type Point = bls.G1Affine

// DecodePoints reads compressed points that follow each other. Each must be
// canonical and in the prime-order subgroup: outside it, a random linear
// combination passes or fails by chance, and honest verifiers would disagree.
func DecodePoints(encoded []byte) ([]Point, error) {
	if len(encoded)%PointSize != 0 {
		return nil, fmt.Errorf("%d bytes are no whole number of points", len(encoded))
	}
	points := make([]Point, len(encoded)/PointSize)
	failures := make([]error, len(points))
	parallel.Ranges(len(points), 64, func(from, to int) {
		for i := from; i < to; i++ {
			// With only 48 bytes to read, the uncompressed forms fail as they should.
			source := bytes.NewReader(encoded[i*PointSize : (i+1)*PointSize])
			failures[i] = bls.NewDecoder(source, bls.NoSubgroupChecks()).Decode(&points[i])
		}
	})
	for i, err := range failures {
		if err != nil {
			return nil, fmt.Errorf("point %d is not a compressed point of the curve: %w", i, err)
		}
	}
	if !bls.IsInSubGroupBatchG1(points) {
		return nil, errors.New("a point is outside the prime-order subgroup")
	}
	return points, nil
}

// EncodePoints is the inverse of DecodePoints.
func EncodePoints(points []Point) []byte {
	encoded := make([]byte, 0, len(points)*PointSize)
	for i := range points {
		compressed := points[i].Bytes()
		encoded = append(encoded, compressed[:]...)
	}
	return encoded
}
