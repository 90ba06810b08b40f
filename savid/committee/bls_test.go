package committee_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/big"
	"reflect"
	"slices"
	"testing"
	"time"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"

	"github.com/colonnade-da/colonnade/internal/base/bls"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func blsMembers(n int) (members []committee.BLSMember) {
	for m := range n {
		members = append(members, fixedKey(m+1).BLSMember())
	}
	return members
}

func blsSecret(member int) *bls.SecretKey {
	return bls.DeriveKey(fixedKey(member+1).Secret(), "colonnade/bls-key/v1")
}

// blsTransport reaches real members, and replaces the receipts of the liars.
type blsTransport struct {
	direct
	lies map[int]committee.BLSSignature
}

func (b blsTransport) StoreBLS(ctx context.Context, member int, offer committee.Offer, body io.Reader) (committee.BLSSignature, error) {
	if lie, liar := b.lies[member]; liar {
		return lie, nil // at once, so that it comes before the honest receipts
	}
	return b.members[member].StoreBLS(ctx, b.caller, offer, body)
}

func blsClient(n, faults int, lies map[int]committee.BLSSignature) *committee.Client {
	c, transport := must(committee.NewBLS(faults, blsMembers(n))), blsTransport{direct{caller: disperser}, lies}
	policy := committee.Policy{Dispersers: []committee.Address{disperser}, MaxExpiry: 24 * time.Hour}
	for m := range n {
		transport.members = append(transport.members, must(committee.NewMember(c, fixedKey(m+1), policy, new(memory))))
	}
	return &committee.Client{Committee: c, Transport: transport, Timeout: patience, Grace: patience, Hedge: patience}
}

// The points at infinity, and points of the two curves that are outside the subgroups.
var (
	infiniteKey       = committee.BLSKey{0xc0}
	infiniteSignature = committee.BLSSignature{0xc0}
	outsideKey        = committee.BLSKey{0: 0x80, 47: 4}
	outsideSignature  = committee.BLSSignature{0: 0x80, 95: 2}
)

func TestWrongBLSReceiptsAreNamedAndLeftOut(t *testing.T) {
	lies, data := map[int]committee.BLSSignature{}, randomData(500)
	client := blsClient(15, 7, lies)
	upload := prepare(savid.ModeBytes, client.Committee.Columns(), data)
	upload.Expiry = upload.Expiry.Truncate(time.Second)
	commitment := upload.Commitments.Commitment()
	claim, other := client.Committee.Claim(commitment, upload.Expiry.Unix()), client.Committee.Claim(commitment, 1)
	maps.Copy(lies, map[int]committee.BLSSignature{
		0: {}, 1: infiniteSignature, 3: outsideSignature,
		4: blsSecret(4).Sign(other[:]).Bytes(), 8: blsSecret(8).ProvePossession().Bytes(),
		// These two are wrong, though their sum is right.
		9: blsSecret(14).Sign(claim[:]).Bytes(), 14: blsSecret(9).Sign(claim[:]).Bytes(),
	})
	dispersal := must(client.Disperse(t.Context(), upload))
	for member := range lies {
		wantError(t, dispersal.Failures[member], nil, "the receipt is not its signature")
	}
	if signers := must(client.Committee.Signers(dispersal.Certificate)); !slices.Equal(signers, []int{2, 5, 6, 7, 10, 11, 12, 13}) || len(dispersal.Failures) != len(lies) {
		t.Errorf("the signers are %v, and the failures %s", signers, dispersal.Failures)
	}
	if got := must(must(client.Retrieve(t.Context(), dispersal.Certificate)).Matrix.Bytes()); !slices.Equal(got, data) {
		t.Error("other data came back")
	}
	lies[2] = infiniteSignature
	_, err := client.Disperse(t.Context(), upload)
	wantError(t, err, nil, "members 0, 1, 2, 3, 4, 8, 9, 14: wrong answer")
}

// signedBy sets the bit of each member, and adds its signature as often as it is listed.
func signedBy(c *committee.Committee, members ...int) *committee.Certificate {
	certificate := &committee.Certificate{Commitment: savid.Commitment{7}, Expiry: 1000, Aggregate: &committee.Aggregate{Bitmap: make([]byte, (c.Size()+7)/8)}}
	claim := c.Claim(certificate.Commitment, certificate.Expiry)
	var sum bls.Signature
	for _, m := range members {
		certificate.Aggregate.Bitmap[m/8] |= 1 << (m % 8)
		sum = sum.Add(blsSecret(m).Sign(claim[:]))
	}
	certificate.Aggregate.Signature = sum.Bytes()
	return certificate
}

func TestChangedBLSCertificatesAreInvalid(t *testing.T) {
	c, quorum, before := must(committee.NewBLS(3, blsMembers(10))), []int{0, 2, 3, 4, 6, 8, 9}, time.Unix(999, 0)
	changed := func(change func(*committee.Certificate)) *committee.Certificate {
		certificate := signedBy(c, quorum...)
		change(certificate)
		return certificate
	}
	valid := signedBy(c, quorum...)
	for _, certificate := range []*committee.Certificate{valid, signedBy(c, append(quorum, 1, 5, 7)...)} {
		if err := c.Verify(certificate, valid.Commitment, before); err != nil {
			t.Error(err)
		}
	}
	wantError(t, c.Verify(valid, valid.Commitment, time.Unix(1000, 0)), committee.ErrExpired, "")
	ecdsa, _ := fixedCommittee(10, 3)
	wantError(t, ecdsa.Verify(valid, valid.Commitment, before), committee.ErrInvalid, "signs with ECDSA")
	for name, test := range map[string]struct {
		certificate *committee.Certificate
		want        string
	}{
		"a signer short":       {signedBy(c, quorum[1:]...), "it has 6 signers"},
		"a signer twice":       {signedBy(c, append(quorum, 9)...), "did not sign"},
		"a bit beyond n":       {signedBy(c, append(quorum, 10)...), "names member 10"},
		"another committee":    {signedBy(must(committee.NewBLS(4, blsMembers(10))), quorum...), "did not sign"},
		"a bit more":           {changed(func(x *committee.Certificate) { x.Aggregate.Bitmap[0] |= 2 }), "did not sign"},
		"a long bitmap":        {changed(func(x *committee.Certificate) { x.Aggregate.Bitmap = append(x.Aggregate.Bitmap, 0) }), "bitmap has 3 bytes"},
		"a short bitmap":       {changed(func(x *committee.Certificate) { x.Aggregate.Bitmap = []byte{0xff} }), "bitmap has 1 bytes"},
		"another commitment":   {changed(func(x *committee.Certificate) { x.Commitment[5]++ }), "did not sign"},
		"another expiry":       {changed(func(x *committee.Certificate) { x.Expiry++ }), "did not sign"},
		"infinity":             {changed(func(x *committee.Certificate) { x.Aggregate.Signature = infiniteSignature }), "infinity"},
		"outside the subgroup": {changed(func(x *committee.Certificate) { x.Aggregate.Signature = outsideSignature }), "subgroup"},
		"not compressed":       {changed(func(x *committee.Certificate) { x.Aggregate.Signature[0] &^= 0x80 }), "no compressed point"},
		"no aggregate":         {changed(func(x *committee.Certificate) { x.Aggregate = nil }), "signs with BLS"},
		"both schemes":         {changed(func(x *committee.Certificate) { x.Signatures = make([]committee.Signature, 7) }), "both"},
	} {
		t.Run(name, func(t *testing.T) {
			wantError(t, c.Verify(test.certificate, test.certificate.Commitment, before), committee.ErrInvalid, test.want)
			_, err := c.EVMProof(test.certificate)
			wantError(t, err, committee.ErrInvalid, test.want)
		})
	}
}

func TestOnlyProvenKeysCount(t *testing.T) {
	honest := blsMembers(3)
	// With this key, the three add up to one whose secret is 5.
	rogue := new(curve.G1Affine).ScalarMultiplicationBase(big.NewInt(5))
	for _, member := range honest[:2] {
		var point curve.G1Affine
		must(point.SetBytes(member.Key[:]))
		rogue.Sub(rogue, &point)
	}
	own := honest[2]
	for _, test := range []struct {
		key   committee.BLSKey
		proof committee.BLSSignature
		want  string
	}{
		{rogue.Bytes(), own.Proof, "bls_proof: it does not prove possession"},
		{own.Key, honest[0].Proof, "bls_proof: it does not prove possession"},
		{own.Key, blsSecret(2).Sign(own.Key[:]).Bytes(), "bls_proof: it does not prove possession"},
		{honest[0].Key, honest[0].Proof, "bls_key: it repeats that of members[0]"},
		{infiniteKey, infiniteSignature, "bls_key: it is the point at infinity"},
		{outsideKey, own.Proof, "bls_key: it is no compressed point of G1: invalid point: subgroup"},
		{own.Key, infiniteSignature, "bls_proof: it is the point at infinity"},
		{own.Key, outsideSignature, "bls_proof: it is no compressed point of G2: invalid point: subgroup"},
		{own.Key, committee.BLSSignature{}, "bls_proof: it is missing"},
	} {
		_, err := committee.NewBLS(1, append(honest[:2:2], committee.BLSMember{Address: own.Address, Key: test.key, Proof: test.proof}))
		wantError(t, err, nil, "members[2]."+test.want)
	}
}

func TestIDCoversTheSchemeTheKeysAndTheAddresses(t *testing.T) {
	m := blsMembers(4)
	otherKey, otherAddress := m[3], m[2]
	otherKey.Address, otherAddress.Address = m[2].Address, m[3].Address
	ecdsa, _ := fixedCommittee(3, 1)
	ids := map[[32]byte]bool{ecdsa.ID(): true, must(committee.NewBLS(0, m[:3])).ID(): true}
	for _, members := range [][]committee.BLSMember{m[:3], {m[1], m[0], m[2]}, {m[0], m[1], otherKey}, {m[0], m[1], otherAddress}} {
		ids[must(committee.NewBLS(1, members)).ID()] = true
	}
	if len(ids) != 6 {
		t.Errorf("six committees have %d ids", len(ids))
	}
	_, err := committee.NewMember(must(committee.NewBLS(0, []committee.BLSMember{otherKey})), fixedKey(3), committee.Policy{}, new(memory))
	wantError(t, err, nil, "members[0].bls_key: it is not the BLS key of")
}

func TestSchemesDoNotMix(t *testing.T) {
	client, upload := blsClient(1, 0, nil), prepare(savid.ModeBytes, 1, nil)
	plain := client.Transport.(blsTransport).direct
	_, err := plain.Store(t.Context(), 0, forge(upload, 0).offer, nil)
	wantError(t, err, committee.ErrRejected, "signs with bls")
	_, err = newWorld(1, 0).members[0].StoreBLS(t.Context(), disperser, forge(upload, 0).offer, nil)
	wantError(t, err, committee.ErrRejected, "signs with ecdsa")
	client.Transport = plain
	_, err = client.Disperse(t.Context(), upload)
	wantError(t, err, nil, "has no StoreBLS")
}

func TestAnECDSACertificateKeepsItsJSONKeys(t *testing.T) {
	want := `{"Commitment":"` + savid.Commitment{}.String() + `","Expiry":7,"Signatures":null}`
	if got := string(must(json.Marshal(committee.Certificate{Expiry: 7}))); got != want {
		t.Errorf("got %s", got)
	}
}

func TestBinaryFormOfABLSCertificate(t *testing.T) {
	certificate := signedBy(must(committee.NewBLS(0, blsMembers(9))), 0, 8)
	encoded, decoded := must(certificate.MarshalBinary()), new(committee.Certificate)
	if want := fmt.Sprintf("0207%062x%016x0101%x", 0, 1000, certificate.Aggregate.Signature[:]); fmt.Sprintf("%x", encoded) != want {
		t.Errorf("got %x, want %s", encoded, want)
	}
	if err := decoded.UnmarshalBinary(encoded); err != nil || !reflect.DeepEqual(decoded, certificate) {
		t.Errorf("decoded %+v, %v", decoded, err)
	}
	for _, bad := range [][]byte{encoded[:1], encoded[:len(encoded)-2], append(encoded, make([]byte, 127)...)} {
		wantError(t, decoded.UnmarshalBinary(bad), committee.ErrInvalid, "bytes are not")
	}
}
