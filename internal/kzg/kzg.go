package kzg

import (
	"math/big"
	"runtime"
	"sync"

	"github.com/consensys/gnark-crypto/ecc"
	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/rs"
)

// Commit returns the commitment of each stripe. If done is not nil it is told,
// from any goroutine, how many stripes were just finished.
func Commit(stripes []fr.Vector, done func(n int)) []Point {
	return fixedBases().Sums(stripes, done)
}

// Matches reports whether commit(stripe) = sum_i weights[i] * commitments[i].
// It uses gnark's multiplication and never ours, so that it can vouch for
// Commit, and so that a verifier builds no tables.
func Matches(stripe fr.Vector, commitments []Point, weights fr.Vector) bool {
	bases := lagrange()[:len(stripe)]
	// One long sum is cheaper than two short ones.
	points := append(bases[:len(bases):len(bases)], commitments...)
	scalars := make(fr.Vector, len(points))
	copy(scalars, stripe)
	for i := range weights {
		scalars[len(stripe)+i].Neg(&weights[i])
	}
	var sum bls.G1Jac
	_, err := sum.MultiExp(points, scalars, ecc.MultiExpConfig{NbTasks: min(runtime.GOMAXPROCS(0), 1024)})
	return err == nil && sum.Z.IsZero()
}

// Open returns, for each i, the proof of the value of stripes[i] at rows[i].
func Open(stripes []fr.Vector, rows []int) []Point {
	quotients := make([]fr.Vector, len(stripes))
	for i := range stripes {
		quotients[i] = quotient(stripes[i], rows[i])
	}
	return Commit(quotients, nil)
}

// quotient returns the values of q = (f - y) / (x - z), for z = a_row and y = f(z):
//
//	q_i = (f_i - y) / (a_i - z)   for i != row,   q_row = -sum_i q_i * a_i / z.
func quotient(stripe fr.Vector, row int) fr.Vector {
	a := rs.Points(StripeRows)[:StripeRows]
	q, distances := make(fr.Vector, StripeRows), make(fr.Vector, StripeRows)
	copy(q, stripe)
	y := q[row]
	for i := range q {
		q[i].Sub(&q[i], &y)
		distances[i].Sub(&a[i], &a[row])
	}
	q.Mul(q, fr.BatchInvert(distances)) // which leaves the zero at row as it is
	sum := q.InnerProduct(a)
	q[row].Div(&sum, &a[row]).Neg(&q[row])
	return q
}

var generators = sync.OnceValues(func() (bls.G1Affine, bls.G2Affine) {
	_, _, g1, g2 := bls.Generators()
	return g1, g2
})

// Verify reports whether proof shows that the committed stripe has the value y
// at row, that is at z = a_row:
//
//	e(commitment - [y]_1 + z * proof, [1]_2) = e(proof, [tau]_2)
func Verify(commitment, proof *Point, row int, y *fr.Element) bool {
	g1, g2 := generators()
	z := rs.Points(StripeRows)[row]
	var left, term, negated Point
	left.ScalarMultiplication(proof, z.BigInt(new(big.Int)))
	term.ScalarMultiplication(&g1, y.BigInt(new(big.Int)))
	left.Add(&left, commitment).Sub(&left, &term)
	negated.Neg(proof)
	ok, err := bls.PairingCheck([]Point{left, negated}, []bls.G2Affine{g2, tauG2()})
	return err == nil && ok
}
