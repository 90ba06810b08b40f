package kzg

import (
	"errors"
	"fmt"

	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"

	"github.com/colonnade-da/colonnade/savid/internal/msm"
)

// PointSize is the length of a compressed commitment or proof.
const PointSize = bls.SizeOfG1AffineCompressed

// The top three bits of a compressed point are flags, and the rest is x.
const (
	flagCompressed = 0x80
	flagIdentity   = 0x40
	flagLargerY    = 0x20
	flags          = flagCompressed | flagIdentity | flagLargerY
)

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
	squares, b := make([]fp.Element, len(points)), fp.NewElement(4)
	for i := range points {
		raw := [PointSize]byte(encoded[i*PointSize:])
		if raw == [PointSize]byte{flagCompressed | flagIdentity} {
			continue // gnark's identity is (0, 0), and the root of zero is zero
		}
		if raw[0]&(flagCompressed|flagIdentity) != flagCompressed {
			return nil, fmt.Errorf("point %d is not a compressed point of the curve: its flags are wrong", i)
		}
		raw[0] &^= flags
		x := &points[i].X
		if x.SetBytesCanonical(raw[:]) != nil {
			return nil, fmt.Errorf("point %d is not a compressed point of the curve: x is not below the modulus", i)
		}
		// y^2 = x^3 + 4
		squares[i].Square(x).Mul(&squares[i], x).Add(&squares[i], &b)
	}
	for i, root := range msm.SquareRoots(squares) {
		y := points[i].Y.Set(&root)
		if *root.Square(y) != squares[i] {
			return nil, fmt.Errorf("point %d is not a compressed point of the curve: no y goes with its x", i)
		}
		if y.LexicographicallyLargest() != (encoded[i*PointSize]&flagLargerY != 0) {
			y.Neg(y)
		}
	}
	if !msm.InSubgroup(points) {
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
