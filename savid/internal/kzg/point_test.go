package kzg

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
)

// awkwardEncodings puts every combination of flags on coordinates that are
// valid, off the curve, outside the subgroup and not reduced.
func awkwardEncodings() (encodings [][]byte) {
	outside := bls.GeneratePointNotInG1(fp.NewElement(3))
	xs := []*big.Int{
		big.NewInt(0), big.NewInt(1), big.NewInt(4), fp.Modulus(),
		new(big.Int).Sub(fp.Modulus(), big.NewInt(1)),
		new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), fp.Bits), big.NewInt(1)),
		new(Point).FromJacobian(&outside).X.BigInt(new(big.Int)),
	}
	for _, member := range lagrange() {
		x := member.X.BigInt(new(big.Int))
		if unreduced := new(big.Int).Add(x, fp.Modulus()); unreduced.BitLen() == fp.Bits {
			xs = append(xs, x, unreduced)
			break
		}
	}
	for _, x := range xs {
		for flagBits := range byte(8) {
			encoded := x.FillBytes(make([]byte, PointSize))
			encoded[0] |= flagBits << 5
			encodings = append(encodings, encoded)
		}
	}
	return encodings
}

// checkAgainstGnark decodes one encoding at some place among valid ones.
func checkAgainstGnark(t *testing.T, encoding []byte, place, others int) (accepted bool) {
	t.Helper()
	var point Point
	_, refusal := point.SetBytes(encoding)
	want := slices.Insert(slices.Clone(lagrange()[:others]), place, point)
	encoded := slices.Insert(EncodePoints(lagrange()[:others]), place*PointSize, encoding...)
	got, err := DecodePoints(encoded)
	if (err == nil) != (refusal == nil) {
		t.Fatalf("%x among %d: we say %v, and gnark says %v", encoding, others, err, refusal)
	}
	if err == nil && (!slices.Equal(got, want) || !bytes.Equal(EncodePoints(got), encoded)) {
		t.Fatalf("%x among %d decodes to other points", encoding, others)
	}
	return err == nil
}

func TestDecodingAgreesWithGnark(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 0))
	for _, others := range []int{0, 8, 40, 150} {
		accepted := 0
		for _, encoding := range awkwardEncodings() {
			if checkAgainstGnark(t, encoding, random.IntN(others+1), others) {
				accepted++
			}
		}
		if accepted != 3 {
			t.Errorf("accepted %d encodings, want the identity, a member and its opposite", accepted)
		}
	}
}

func TestPartOfAPointIsRefused(t *testing.T) {
	if _, err := DecodePoints(EncodePoints(lagrange()[:2])[:2*PointSize-1]); err == nil {
		t.Error("95 bytes decode")
	}
}

func FuzzDecodePoints(f *testing.F) {
	for _, encoding := range awkwardEncodings() {
		f.Add(encoding, uint8(3))
	}
	f.Fuzz(func(t *testing.T, data []byte, others uint8) {
		encoding := make([]byte, PointSize)
		copy(encoding, data)
		checkAgainstGnark(t, encoding, int(others)/2, int(others))
	})
}
