// Package bls is the proof-of-possession scheme of the IETF's BLS signatures on
// BLS12-381, as Ethereum uses it: keys are in G1 and signatures in G2. The curve,
// its pairing and the hash to it are gnark-crypto's. Start at [DeriveKey].
package bls

import (
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/big"
	"slices"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// The lengths of compressed points.
const (
	KeySize       = curve.SizeOfG1AffineCompressed
	SignatureSize = curve.SizeOfG2AffineCompressed
)

// A proof of possession has a tag of its own, so that no signature can pass for one.
const (
	signatureTag  = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_"
	possessionTag = "BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_"
)

// SecretKey signs.
type SecretKey struct{ scalar fr.Element }

// DeriveKey is the standard's KeyGen. The seed must be a secret of at least 32
// bytes. Each purpose gives an unrelated key.
func DeriveKey(seed []byte, purpose string) *SecretKey {
	const length = 48
	key, salt := new(SecretKey), sha256.Sum256([]byte("BLS-SIG-KEYGEN-SALT-"))
	for ; key.scalar.IsZero(); salt = sha256.Sum256(salt[:]) {
		// HKDF fails only for a length of thousands of bytes.
		derived, _ := hkdf.Key(sha256.New, slices.Concat(seed, []byte{0}), salt[:], purpose+string([]byte{0, length}), length)
		key.scalar.SetBytes(derived)
	}
	return key
}

// shares returns two fresh random numbers that add up to the secret. The time that
// gnark-crypto takes to multiply depends on the scalar, and could reveal a secret that
// it was given again and again. So it is given only the shares.
func (k *SecretKey) shares() (first, second *big.Int) {
	var mask, rest fr.Element
	mask.MustSetRandom()
	return mask.BigInt(new(big.Int)), rest.Sub(&k.scalar, &mask).BigInt(new(big.Int))
}

// Public returns the key that verifies k's signatures.
func (k *SecretKey) Public() (key PublicKey) {
	first, second := k.shares()
	key.point.Add(new(curve.G1Affine).ScalarMultiplicationBase(first), new(curve.G1Affine).ScalarMultiplicationBase(second))
	return key
}

// Sign signs a message.
func (k *SecretKey) Sign(message []byte) Signature { return k.sign(message, signatureTag) }

// ProvePossession signs the public key, which shows that somebody knows its secret.
func (k *SecretKey) ProvePossession() Signature {
	public := k.Public().Bytes()
	return k.sign(public[:], possessionTag)
}

// signature = secret * H(message)
func (k *SecretKey) sign(message []byte, tag string) (signature Signature) {
	hash := hashToG2(message, tag)
	first, second := k.shares()
	signature.point.Add(new(curve.G2Affine).ScalarMultiplication(&hash, first), new(curve.G2Affine).ScalarMultiplication(&hash, second))
	return signature
}

func hashToG2(message []byte, tag string) curve.G2Affine {
	point, _ := curve.HashToG2(message, []byte(tag)) // fails only for a tag of over 255 bytes
	return point
}

// PublicKey is a point of G1.
type PublicKey struct{ point curve.G1Affine }

// ParseKey refuses the point at infinity, and whatever is outside the subgroup.
func ParseKey(encoded [KeySize]byte) (key PublicKey, err error) {
	err = decompress(&key.point, encoded[:], "G1")
	return key, err
}

type groupPoint interface {
	SetBytes([]byte) (int, error)
	IsInfinity() bool
}

func decompress(point groupPoint, encoded []byte, group string) error {
	if _, err := point.SetBytes(encoded); err != nil {
		return fmt.Errorf("it is no compressed point of %s: %w", group, err)
	}
	if point.IsInfinity() {
		return errors.New("it is the point at infinity")
	}
	return nil
}

// Bytes returns the compressed point.
func (p PublicKey) Bytes() [KeySize]byte { return p.point.Bytes() }

// EVM returns the 128 bytes that the precompiles of EIP-2537 take.
func (p PublicKey) EVM() []byte { return padded(p.point.X, p.point.Y) }

// Verify reports whether the signature is this key's, of the message.
func (p PublicKey) Verify(message []byte, signature Signature) bool {
	return p.verify(message, signatureTag, signature)
}

// VerifyPossession reports whether the proof is this key's.
func (p PublicKey) VerifyPossession(proof Signature) bool {
	encoded := p.Bytes()
	return p.verify(encoded[:], possessionTag, proof)
}

// e(key, H(message)) * e(-generator, signature) = 1
func (p PublicKey) verify(message []byte, tag string, signature Signature) bool {
	if p.point.IsInfinity() {
		return false
	}
	_, _, generator, _ := curve.Generators()
	holds, err := curve.PairingCheck(
		[]curve.G1Affine{p.point, *generator.Neg(&generator)},
		[]curve.G2Affine{hashToG2(message, tag), signature.point})
	return err == nil && holds
}

// SumKeys returns the key that verifies the sum of these keys' signatures of one
// message. Each key's possession must have been verified: otherwise one of them
// could have been chosen to cancel the others.
func SumKeys(keys []PublicKey) (sum PublicKey) {
	var total curve.G1Jac
	for _, key := range keys {
		total.AddMixed(&key.point)
	}
	sum.point.FromJacobian(&total)
	return sum
}

// Signature is a point of G2.
type Signature struct{ point curve.G2Affine }

// ParseSignature refuses the point at infinity, and whatever is outside the subgroup.
func ParseSignature(encoded [SignatureSize]byte) (signature Signature, err error) {
	err = decompress(&signature.point, encoded[:], "G2")
	return signature, err
}

// Bytes returns the compressed point.
func (s Signature) Bytes() [SignatureSize]byte { return s.point.Bytes() }

// EVM returns the 256 bytes that the precompiles of EIP-2537 take.
func (s Signature) EVM() []byte {
	return padded(s.point.X.A0, s.point.X.A1, s.point.Y.A0, s.point.Y.A1)
}

// Add returns the aggregate of two signatures. The zero Signature adds nothing.
func (s Signature) Add(other Signature) Signature {
	s.point.Add(&s.point, &other.point)
	return s
}

// padded writes each coordinate in 64 bytes.
func padded(coordinates ...fp.Element) (encoded []byte) {
	for _, coordinate := range coordinates {
		value := coordinate.Bytes()
		encoded = append(append(encoded, make([]byte, 64-fp.Bytes)...), value[:]...)
	}
	return encoded
}
