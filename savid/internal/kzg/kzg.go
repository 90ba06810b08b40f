package kzg

import (
	"math/big"
	"runtime"
	"slices"
	"sync"

	"github.com/consensys/gnark-crypto/ecc"
	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
	"github.com/colonnade-da/colonnade/savid/internal/msm"
	"github.com/colonnade-da/colonnade/savid/internal/rs"
)

// Commit returns the commitment of each stripe. If done is not nil it is told,
// from any goroutine, how many stripes' worth of work was just done.
func Commit(stripes []fr.Vector, done func(n int)) []Point {
	return fixedBases().Sums(stripes, done)
}

// A Residue is how far an equation between commitments is from holding. The
// residue of a sum of equations is the sum of their residues.
type Residue struct{ point bls.G1Jac }

// Holds reports whether the residue is zero.
func (r Residue) Holds() bool { return r.point.Z.IsZero() }

// Minus returns the residue of the equations in r that are not in part.
func (r Residue) Minus(part Residue) Residue {
	r.point.SubAssign(&part.point)
	return r
}

// Compare returns commit(stripe) - sum_i weights[i] * commitments[i]. It uses no
// tables, so that a verifier builds none.
func Compare(stripe fr.Vector, commitments []Point, weights fr.Vector) Residue {
	return Residue{msm.Sum(equation(stripe, commitments, weights))}
}

// Audit reports whether the residue of Compare is zero. It uses gnark's
// multiplication and never ours, so that it can vouch for Commit.
func Audit(stripe fr.Vector, commitments []Point, weights fr.Vector) bool {
	points, scalars := equation(stripe, commitments, weights)
	var sum bls.G1Jac
	_, err := sum.MultiExp(points, scalars, ecc.MultiExpConfig{NbTasks: min(runtime.GOMAXPROCS(0), 1024)})
	return err == nil && sum.Z.IsZero()
}

// equation puts both sides into one sum, which is cheaper than two short ones.
func equation(stripe fr.Vector, commitments []Point, weights fr.Vector) ([]Point, fr.Vector) {
	scalars := slices.Concat(stripe, weights)
	for i := len(stripe); i < len(scalars); i++ {
		scalars[i].Neg(&scalars[i])
	}
	return slices.Concat(lagrange()[:len(stripe)], commitments), scalars
}

// Open returns, for each i, the proof of the value of stripes[i] at rows[i],
// which must be one of its rows.
//
// Proofs are linear in the stripe. The share of the opened entry is a multiple
// of a tabulated proof, and that of the others has a quotient as short as the
// stripe, where the whole has one of 4096 rows.
func Open(stripes []fr.Vector, rows []int) []Point {
	quotients, shares := make([]fr.Vector, len(stripes)), make([]Point, len(stripes))
	parallel.Ranges(len(stripes), 1, func(i, _ int) {
		quotients[i] = quotientOfOthers(stripes[i], rows[i])
		unit := unitProof(rows[i])
		shares[i].ScalarMultiplication(&unit, stripes[i][rows[i]].BigInt(new(big.Int)))
	})
	proofs := Commit(quotients, nil)
	for i := range proofs {
		proofs[i].Add(&proofs[i], &shares[i])
	}
	return proofs
}

// quotientOfOthers returns the values of q = f / (x - z), where z = a_row and f
// is the stripe with a zero at row:
//
//	q_i = f_i / (a_i - z)   for i != row,   q_row = -sum_i q_i * a_i / z.
func quotientOfOthers(stripe fr.Vector, row int) fr.Vector {
	a, q := rs.Points(len(stripe))[:len(stripe)], make(fr.Vector, len(stripe))
	for i := range q {
		q[i].Sub(&a[i], &a[row])
	}
	q.Mul(stripe, fr.BatchInvert(q)) // which leaves the zero at row as it is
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
