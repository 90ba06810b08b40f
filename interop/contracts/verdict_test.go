package contracts

import (
	"bytes"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/colonnade-da/colonnade/interop/internal/ethereum"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// A trial is one seeded certificate, and the ways to change it.
type trial struct {
	signers
	random *rand.Rand
	now    int64
	quorum []int
	absent []int
	valid  *committee.Certificate
}

func newTrial(s signers, seed uint64, now int64) trial {
	random := rand.New(rand.NewPCG(seed, uint64(s.Size())))
	order := random.Perm(s.Size())
	tr := trial{signers: s, random: random, now: now, quorum: order[:s.Quorum():s.Quorum()], absent: order[s.Quorum():]}
	tr.valid = s.sign(savid.Commitment(crypto.Keccak256(fmt.Append(nil, seed))), now+2+random.Int64N(30*day), tr.quorum)
	return tr
}

func (tr trial) signedBy(members ...[]int) *committee.Certificate {
	return tr.sign(tr.valid.Commitment, tr.valid.Expiry, slices.Concat(members...))
}

func (tr trial) expiring(at int64) *committee.Certificate {
	return tr.sign(tr.valid.Commitment, at, tr.quorum)
}

func (tr trial) changed(change func(*committee.Certificate)) *committee.Certificate {
	certificate := new(committee.Certificate)
	if err := certificate.UnmarshalBinary(must(tr.valid.MarshalBinary())); err != nil {
		panic(err)
	}
	change(certificate)
	return certificate
}

func (tr trial) flip(data []byte) { data[tr.random.IntN(len(data))] ^= 1 << tr.random.IntN(8) }

type certificates map[string]*committee.Certificate

func (tr trial) good() certificates {
	return certificates{
		"a quorum":          tr.valid,
		"more than that":    tr.signedBy(tr.quorum, tr.absent[:tr.random.IntN(len(tr.absent)+1)]),
		"all members":       tr.signedBy(tr.quorum, tr.absent),
		"a second left":     tr.expiring(tr.now + 1),
		"the latest expiry": tr.expiring(math.MaxInt64),
	}
}

func (tr trial) bad(strangers signers) certificates {
	// The same keys sign for a committee with another id.
	elsewhere := tr.signers
	elsewhere.Committee = strangers.Committee
	bad := certificates{
		"q - 1 signers":              tr.signedBy(tr.quorum[1:]),
		"no signers":                 tr.signedBy(),
		"a repeated signer":          tr.signedBy(tr.quorum, tr.quorum[:1]),
		"strangers":                  strangers.sign(tr.valid.Commitment, tr.valid.Expiry, tr.quorum),
		"another committee":          elsewhere.sign(tr.valid.Commitment, tr.valid.Expiry, tr.quorum),
		"another commitment":         tr.changed(func(c *committee.Certificate) { tr.flip(c.Commitment[:]) }),
		"a later expiry":             tr.changed(func(c *committee.Certificate) { c.Expiry++ }),
		"an earlier expiry":          tr.changed(func(c *committee.Certificate) { c.Expiry-- }),
		"an expiry in this second":   tr.expiring(tr.now),
		"an expiry with the top bit": tr.expiring(-1),
	}
	if len(tr.quorum) > 1 {
		bad["a quorum by repetition"] = tr.signedBy(tr.quorum[1:], tr.quorum[1:2])
	}
	changes := tr.changesToECDSA()
	if tr.Scheme() == committee.SchemeBLS {
		changes = tr.changesToBLS()
	}
	for name, change := range changes {
		bad[name] = tr.changed(change)
	}
	return bad
}

func (tr trial) changesToECDSA() map[string]func(*committee.Certificate) {
	i := tr.random.IntN(tr.Quorum())
	return map[string]func(*committee.Certificate){
		"a flipped bit":  func(c *committee.Certificate) { tr.flip(c.Signatures[i][:]) },
		"a v of 0 or 1":  func(c *committee.Certificate) { c.Signatures[i][64] -= 27 },
		"an empty first": func(c *committee.Certificate) { c.Signatures[0] = committee.Signature{} },
		"an empty extra": func(c *committee.Certificate) { c.Signatures = append(c.Signatures, committee.Signature{}) },
		"a high s": func(c *committee.Certificate) {
			s := c.Signatures[i][32:64]
			new(big.Int).Sub(crypto.S256().Params().N, new(big.Int).SetBytes(s)).FillBytes(s)
			c.Signatures[i][64] = 27 + 28 - c.Signatures[i][64]
		},
	}
}

func (tr trial) changesToBLS() map[string]func(*committee.Certificate) {
	changes := map[string]func(*committee.Certificate){
		"a flipped bit":         func(c *committee.Certificate) { tr.flip(c.Aggregate.Signature[:]) },
		"a flipped signer":      func(c *committee.Certificate) { tr.flip(c.Aggregate.Bitmap) },
		"a longer bitmap":       func(c *committee.Certificate) { c.Aggregate.Bitmap = append(c.Aggregate.Bitmap, 0) },
		"a shorter bitmap":      func(c *committee.Certificate) { c.Aggregate.Bitmap = c.Aggregate.Bitmap[1:] },
		"the negated signature": func(c *committee.Certificate) { c.Aggregate.Signature[0] ^= 0x20 },
		"the point at infinity": func(c *committee.Certificate) { c.Aggregate.Signature = infiniteSignature },
		"outside the subgroup":  func(c *committee.Certificate) { c.Aggregate.Signature = outsideSignature },
		"the signature plus a point of the cofactor's order": func(c *committee.Certificate) {
			point := decodeUnchecked[curve.G2Affine](c.Aggregate.Signature[:])
			c.Aggregate.Signature = point.Add(&point, cofactorPoint()).Bytes()
		},
	}
	for bit := tr.Size(); bit%8 != 0; bit++ {
		changes[fmt.Sprint("bit ", bit, ", beyond n")] = func(c *committee.Certificate) { c.Aggregate.Bitmap[bit/8] |= 1 << (bit % 8) }
	}
	return changes
}

// cofactorPoint multiplies by hand, since gnark-crypto's shortcuts assume the subgroup.
func cofactorPoint() *curve.G2Affine {
	outside, product := decodeUnchecked[curve.G2Affine](outsideSignature[:]), new(curve.G2Jac)
	for bit, order := fr.Bits-1, fr.Modulus(); bit >= 0; bit-- {
		if product.DoubleAssign(); order.Bit(bit) == 1 {
			product.AddMixed(&outside)
		}
	}
	return new(curve.G2Affine).FromJacobian(product)
}

func TestGoAndSolidityGiveTheSameVerdict(t *testing.T) {
	const seeds = 3
	for _, scheme := range schemes {
		for _, size := range [][2]int{{1, 0}, {4, 1}, {8, 3}, {13, 6}, {32, 10}, {35, 17}} {
			t.Run(fmt.Sprint(scheme, size), func(t *testing.T) {
				s, strangers, chain := newSigners(t, scheme, size[0], size[1]), newSigners(t, scheme, size[0], size[1]), ethereum.New(t)
				v := deployVerifier(t, chain, s.file)
				for seed := range uint64(seeds) {
					tr := newTrial(s, seed, int64(chain.Time))
					for want, all := range map[bool]certificates{true: tr.good(), false: tr.bad(strangers)} {
						for name, certificate := range all {
							err := s.Verify(certificate, certificate.Commitment, time.Unix(tr.now, 0))
							if onChain := v.accepts(uncheckedEvidence(certificate), 0); onChain != want || (err == nil) != want {
								t.Errorf("seed %d, %s: the contract says %v, and Go %v", seed, name, onChain, err)
							}
						}
					}
					if !bytes.Equal(must(s.EVMProof(tr.valid)), uncheckedEvidence(tr.valid).Proof) {
						t.Errorf("seed %d: the contract was not given what EVMProof returns", seed)
					}
				}
			})
		}
	}
}

func TestAProofHasOneEncodingAndATimeLimit(t *testing.T) {
	for _, scheme := range schemes {
		s, chain := newSigners(t, scheme, 5, 2), ethereum.New(t)
		v, e := deployVerifier(t, chain, s.file), uncheckedEvidence(s.sign(savid.Commitment{1}, int64(chain.Time+day), []int{0, 2, 4}))
		if !v.accepts(e, day-1) || v.accepts(e, day) || v.accepts(e, math.MaxUint64) {
			t.Errorf("%s: the time that must remain is misjudged", scheme)
		}
		good, end := e.Proof, len(e.Proof)
		wrong := [][]byte{nil, good[1:], good[:end-1], slices.Concat(good, []byte{0}), slices.Concat(good[65:], good[:65])}
		if scheme == "bls" {
			plusOrder := new(big.Int).Add(new(big.Int).SetBytes(good[end-64:]), fp.Modulus())
			wrong = append(wrong, slices.Concat(good[:end-64], plusOrder.FillBytes(make([]byte, 64))))
		}
		for at := range good {
			changed := slices.Clone(good)
			changed[at] ^= 1 << (at % 8)
			wrong = append(wrong, changed)
		}
		for _, e.Proof = range wrong {
			if v.accepts(e, 0) {
				t.Errorf("%s: the contract takes %x for %x", scheme, e.Proof, good)
			}
		}
	}
}

func TestTooLittleGasIsNoVerdict(t *testing.T) {
	s, chain := newSigners(t, "bls", 4, 1), ethereum.New(t)
	v, e := deployVerifier(t, chain, s.file), uncheckedEvidence(s.sign(savid.Commitment{1}, int64(chain.Time+day), []int{0, 1, 2}))
	enough := succeeded(t, v.ask(e, 0)).Gas
	for chain.GasLimit = 40_000; chain.GasLimit < enough; chain.GasLimit += 1000 {
		if receipt := v.ask(e, 0); receipt.Err == nil {
			t.Errorf("with %d gas the contract says %v", chain.GasLimit, receipt.Values)
		}
	}
}
