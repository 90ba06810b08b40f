package contracts

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/colonnade-da/colonnade/internal/base/bls"
	"github.com/colonnade-da/colonnade/interop/internal/binaries"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// signers is a committee from "savid init", whose keys sign whatever a test asks.
// Running members would not, and hundreds of them would take minutes to start.
type signers struct {
	*committee.Committee
	file    string
	secrets [][]byte
}

func newSigners(t *testing.T, scheme string, n, faults int) signers {
	t.Helper()
	dir := t.TempDir()
	binaries.Run(t, "savid", "init", "--scheme", scheme, "--dir", dir, "--members", strconv.Itoa(n), "--faults", strconv.Itoa(faults))
	s := signers{file: filepath.Join(dir, "committee.json")}
	var addresses []committee.Address
	var members []committee.BLSMember
	for m := range n {
		file := must(os.ReadFile(filepath.Join(dir, fmt.Sprint("member-", m), "member.key")))
		key := must(committee.NewKey(parse[struct{ Secret hexutil.Bytes }](t, file).Secret))
		if s.secrets, addresses = append(s.secrets, key.Secret()), append(addresses, key.Address()); scheme == "bls" {
			members = append(members, key.BLSMember())
		}
	}
	if s.Committee = must(committee.New(faults, addresses)); scheme == "bls" {
		s.Committee = must(committee.NewBLS(faults, members))
	}
	return s
}

// sign adds a member's receipt as often as it is listed.
func (s signers) sign(commitment savid.Commitment, expiry int64, members []int) *committee.Certificate {
	certificate, claim := &committee.Certificate{Commitment: commitment, Expiry: expiry}, s.Claim(commitment, expiry)
	if s.Scheme() == committee.SchemeECDSA {
		addresses := s.Members()
		for _, m := range slices.SortedFunc(slices.Values(members), func(a, b int) int { return common.Address(addresses[a]).Cmp(common.Address(addresses[b])) }) {
			signature := committee.Signature(must(crypto.Sign(claim[:], must(crypto.ToECDSA(s.secrets[m])))))
			signature[64] += 27
			certificate.Signatures = append(certificate.Signatures, signature)
		}
		return certificate
	}
	bitmap, sum := make([]byte, (s.Size()+7)/8), bls.Signature{}
	for _, m := range members {
		bitmap[m/8] |= 1 << (m % 8)
		sum = sum.Add(bls.DeriveKey(s.secrets[m], "colonnade/bls-key/v1").Sign(claim[:]))
	}
	certificate.Aggregate = &committee.Aggregate{Bitmap: bitmap, Signature: sum.Bytes()}
	return certificate
}

// certificateFile writes a certificate as a gateway gives it.
func certificateFile(t *testing.T, certificate *committee.Certificate) string {
	t.Helper()
	return fileWith(t, append([]byte{0x01, 0x5a, 0x02}, must(certificate.MarshalBinary())...))
}

// uncheckedEvidence is what a cheat would send: it encodes an invalid certificate too.
func uncheckedEvidence(certificate *committee.Certificate) evidence {
	e := evidence{Commitment: common.Hash(certificate.Commitment), Expiry: uint64(certificate.Expiry)}
	for _, signature := range certificate.Signatures {
		e.Proof = append(e.Proof, signature[:]...)
	}
	if aggregate := certificate.Aggregate; aggregate != nil {
		e.Proof = slices.Concat(aggregate.Bitmap, uncheckedG2(aggregate.Signature))
	}
	return e
}

// decodeUnchecked leaves the point at infinity if the bytes are not even on the curve.
func decodeUnchecked[Point any](encoded []byte) (point Point) {
	var decoded Point
	if curve.NewDecoder(bytes.NewReader(encoded), curve.NoSubgroupChecks()).Decode(&decoded) == nil {
		point = decoded
	}
	return point
}

func uncheckedG1(key committee.BLSKey) []byte {
	point := decodeUnchecked[curve.G1Affine](key[:])
	return coordinates(point.X, point.Y)
}

func uncheckedG2(signature committee.BLSSignature) []byte {
	point := decodeUnchecked[curve.G2Affine](signature[:])
	return coordinates(point.X.A0, point.X.A1, point.Y.A0, point.Y.A1)
}

func coordinates(elements ...fp.Element) (encoded []byte) {
	for _, element := range elements {
		encoded = append(encoded, common.LeftPadBytes(element.Marshal(), 64)...)
	}
	return encoded
}

// The points at infinity, and points of the two curves that are outside the subgroups.
var (
	infiniteKey       = committee.BLSKey{0xc0}
	infiniteSignature = committee.BLSSignature{0xc0}
	outsideKey        = committee.BLSKey{0: 0x80, 47: 4}
	outsideSignature  = committee.BLSSignature{0: 0x80, 95: 2}
)
