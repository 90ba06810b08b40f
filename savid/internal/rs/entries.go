package rs

import (
	"encoding/binary"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// gnark keeps an element x as the words of x * R, for R = 2^256. So the words
// of an encoded entry, taken as they are, mean that entry divided by R. The code
// is linear, and makes up for that factor in a multiplication that it does anyway.
var (
	radixInverse = fr.Element{1}
	radix        = *new(fr.Element).Inverse(&radixInverse)
)

// load sets v to the first big-endian entries of encoded, divided by R.
func load(v fr.Vector, encoded []byte) {
	for i := range v {
		e, entry := &v[i], (*[fr.Bytes]byte)(encoded[i*fr.Bytes:])
		e[3], e[2] = binary.BigEndian.Uint64(entry[:]), binary.BigEndian.Uint64(entry[8:])
		e[1], e[0] = binary.BigEndian.Uint64(entry[16:]), binary.BigEndian.Uint64(entry[24:])
	}
}

// store undoes load: it encodes v multiplied by R.
func store(encoded []byte, v fr.Vector) {
	for i := range v {
		e, entry := &v[i], (*[fr.Bytes]byte)(encoded[i*fr.Bytes:])
		binary.BigEndian.PutUint64(entry[:], e[3])
		binary.BigEndian.PutUint64(entry[8:], e[2])
		binary.BigEndian.PutUint64(entry[16:], e[1])
		binary.BigEndian.PutUint64(entry[24:], e[0])
	}
}

// ReadEntries fills v from big-endian entries, which must be below the order of
// the field.
func ReadEntries(v fr.Vector, encoded []byte) {
	load(v, encoded)
	v.ScalarMul(v, &radix)
}

// ReadMultiples is ReadEntries with every entry multiplied by factor, at no
// further cost.
func ReadMultiples(v fr.Vector, encoded []byte, factor *fr.Element) {
	load(v, encoded)
	v.ScalarMul(v, new(fr.Element).Mul(factor, &radix))
}

// WriteEntries is the inverse of ReadEntries. It overwrites scratch, which is at
// least as long as v.
func WriteEntries(encoded []byte, v, scratch fr.Vector) {
	scratch = scratch[:len(v)]
	scratch.ScalarMul(v, &radixInverse)
	store(encoded, scratch)
}
