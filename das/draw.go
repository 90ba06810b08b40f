package das

import (
	cryptorand "crypto/rand"
	"math/big"
	"math/rand/v2"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
)

// SampleCount returns the fewest samples s with which a block that cannot be
// rebuilt, having at most k-1 of its n chunks out, passes with a chance of at
// most 2^-bits:
//
//	C(k-1, s) / C(n, s) = ∏ (k-1-i) / (n-i) ≤ 2^-bits
func SampleCount(header chain.Header, bits int) int {
	k, n := header.Shape().Columns, header.Chunks()
	passing, all := new(big.Int).Lsh(big.NewInt(1), uint(bits)), big.NewInt(1)
	s := 0
	for ; s == 0 || passing.Cmp(all) > 0; s++ {
		passing.Mul(passing, big.NewInt(int64(k-1-s)))
		all.Mul(all, big.NewInt(int64(n-s)))
	}
	return s
}

// Draw returns [SampleCount] distinct chunk indices that nobody can foresee, in
// ascending order. Store them before asking for them, and never draw again for
// the same block: each draw gives a withholder another chance.
func Draw(header chain.Header, bits int) []int {
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // never fails
	random := rand.New(rand.NewChaCha8(seed))
	var indices []int
	for count, n := SampleCount(header, bits), header.Chunks(); len(indices) < count; {
		if index := random.IntN(n); !slices.Contains(indices, index) {
			indices = append(indices, index)
		}
	}
	slices.Sort(indices)
	return indices
}
