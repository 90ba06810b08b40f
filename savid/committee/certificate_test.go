package committee_test

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"

	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

const someExpiry = 2_000_000_000

var beforeExpiry = time.Unix(someExpiry-1, 0)

// certify signs as members would, but without any chunk.
func certify(c *committee.Committee, keys ...*committee.Key) *committee.Certificate {
	return certifyClaim(c, savid.Commitment{1, 2, 3}, someExpiry, keys...)
}

func certifyClaim(c *committee.Committee, commitment savid.Commitment, expiry int64, keys ...*committee.Key) *committee.Certificate {
	certificate, claim := &committee.Certificate{Commitment: commitment, Expiry: expiry}, c.Claim(commitment, expiry)
	for _, key := range keys {
		compact := ecdsa.SignCompact(secp256k1.PrivKeyFromBytes(key.Secret()), claim[:], false)
		certificate.Signatures = append(certificate.Signatures, committee.Signature(append(compact[1:], compact[0])))
	}
	return certificate
}

// malleate returns the other valid ECDSA signature: (r, -s), with v flipped.
func malleate(signature committee.Signature) committee.Signature {
	var s secp256k1.ModNScalar
	s.SetByteSlice(signature[32:64])
	s.Negate().PutBytesUnchecked(signature[32:64])
	signature[64] = 27 + 28 - signature[64]
	return signature
}

func TestAddressOfTheFirstKey(t *testing.T) {
	if got := fixedKey(1).Address().String(); got != "0x7e5f4552091a69125d5dfcb7b8c2659029395bdf" {
		t.Errorf("the secret 1 has the address %s, which is not Ethereum's", got)
	}
	for _, secret := range [][]byte{nil, make([]byte, 32), bytes.Repeat([]byte{0xff}, 32), bytes.Repeat([]byte{1}, 31)} {
		if _, err := committee.NewKey(secret); err == nil {
			t.Errorf("%x was taken for a secret", secret)
		}
	}
}

func TestVerifyRefuses(t *testing.T) {
	c, keys := fixedCommittee(7, 2)
	quorum := keys[:5]
	reversed := c.Members()
	slices.Reverse(reversed)
	edited := func(edit func(*committee.Certificate)) *committee.Certificate {
		certificate := certify(c, quorum...)
		edit(certificate)
		return certificate
	}
	for name, test := range map[string]struct {
		certificate *committee.Certificate
		words       string
	}{
		"q - 1 signatures":   {certify(c, keys[:4]...), "has 4 signatures"},
		"no signature":       {certify(c), "has 0 signatures"},
		"a repeated signer":  {certify(c, keys[0], keys[1], keys[2], keys[3], keys[1]), "repeats the signer"},
		"a stranger":         {certify(c, keys[0], keys[1], keys[2], keys[3], fixedKey(99)), "signatures[4]: no member"},
		"an extra stranger":  {certify(c, append(quorum[:5:5], fixedKey(99))...), "signatures[5]: no member"},
		"another t":          {certify(must(committee.New(3, c.Members())), quorum...), "another committee"},
		"another order":      {certify(must(committee.New(2, reversed)), quorum...), "another committee"},
		"a malleated one":    {edited(func(x *committee.Certificate) { x.Signatures[2] = malleate(x.Signatures[2]) }), "malleated"},
		"a v of 0 or 1":      {edited(func(x *committee.Certificate) { x.Signatures[0][64] -= 27 }), "not 27 or 28"},
		"a compressed v":     {edited(func(x *committee.Certificate) { x.Signatures[0][64] += 4 }), "not 27 or 28"},
		"a zero r and s":     {edited(func(x *committee.Certificate) { clear(x.Signatures[0][:64]) }), "signatures[0]"},
		"a changed C":        {edited(func(x *committee.Certificate) { x.Commitment[31]++ }), "signatures[0]"},
		"a later expiry":     {edited(func(x *committee.Certificate) { x.Expiry++ }), "signatures[0]"},
		"an expiry long ago": {edited(func(x *committee.Certificate) { x.Expiry = 1 }), "signatures[0]"},
	} {
		t.Run(name, func(t *testing.T) {
			wantError(t, c.Verify(test.certificate, test.certificate.Commitment, beforeExpiry), committee.ErrInvalid, test.words)
			_, err := c.EVMProof(test.certificate)
			wantError(t, err, committee.ErrInvalid, test.words)
		})
	}
	wantError(t, c.Verify(certify(c, quorum...), savid.Commitment{9}, beforeExpiry), committee.ErrInvalid, "it is for the commitment")
}

func TestVerifyAcceptsUntilTheExpiry(t *testing.T) {
	c, keys := fixedCommittee(7, 2)
	for _, signers := range [][]*committee.Key{keys[2:], keys} {
		certificate := certify(c, signers...)
		if err := c.Verify(certificate, certificate.Commitment, beforeExpiry); err != nil {
			t.Error(err)
		}
		err := c.Verify(certificate, certificate.Commitment, time.Unix(someExpiry, 0))
		if wantError(t, err, committee.ErrExpired, "expired at 2033-05-18T03:33:20Z"); errors.Is(err, committee.ErrInvalid) {
			t.Error("an expired certificate counts as invalid")
		}
	}
}

func TestEVMProofAscends(t *testing.T) {
	c, keys := fixedCommittee(7, 2)
	proof := must(c.EVMProof(certify(c, keys...)))
	slices.SortFunc(keys, func(a, b *committee.Key) int { return strings.Compare(a.Address().String(), b.Address().String()) })
	if want := must(certify(c, keys...).MarshalBinary())[41:]; !bytes.Equal(proof, want) {
		t.Errorf("the proof is %x, want %x", proof, want)
	}
}

func TestNewRefuses(t *testing.T) {
	a, b, c := fixedKey(1).Address(), fixedKey(2).Address(), fixedKey(3).Address()
	for words, test := range map[string]struct {
		faults  int
		members []committee.Address
	}{
		"members: there must be from 1 to 1024, not 0": {0, nil},
		"not 1025":                  {0, make([]committee.Address, 1025)},
		"so from 0 to 0, not 1":     {1, []committee.Address{a, b}},
		"so from 0 to 1, not -1":    {-1, []committee.Address{a, b, c}},
		"repeats members[0]":        {1, []committee.Address{a, b, a}},
		"members[1].address: it is": {1, []committee.Address{a, {}, c}},
	} {
		_, err := committee.New(test.faults, test.members)
		wantError(t, err, nil, words)
	}
}

// The paper's table has 81.8 MB and 1.13 GB for 22 MB among 1024 members.
func TestEncodedSizesMatchThePaper(t *testing.T) {
	for faults, paper := range map[int]float64{338: 81.8e6, 502: 1.13e9} {
		c, _ := fixedCommittee(1024, faults)
		shape := savid.Shape{Columns: c.Columns(), Size: 22_000_000}
		total := float64(c.Size() * (shape.ChunkSize() + shape.CommitmentsSize()))
		if t.Logf("t = %d: %.0f bytes", faults, total); total < 0.96*paper || total > 1.04*paper {
			t.Errorf("t = %d: %.0f bytes are not within 4%% of %.0f", faults, total, paper)
		}
	}
}

func TestBinaryCertificateErrors(t *testing.T) {
	c, keys := fixedCommittee(4, 1)
	encoded := must(certify(c, keys...).MarshalBinary())
	var decoded committee.Certificate
	for _, bad := range [][]byte{nil, encoded[:40], encoded[:len(encoded)-1], append([]byte{0}, encoded[1:]...), append(encoded[:41:41], make([]byte, 65*1025)...)} {
		wantError(t, decoded.UnmarshalBinary(bad), committee.ErrInvalid, "bytes are not")
	}
	wantError(t, decoded.UnmarshalBinary([]byte{3}), errors.ErrUnsupported, "version 3")
}

func FuzzCertificate(f *testing.F) {
	f.Add(append([]byte{2}, make([]byte, 40+1+96)...))
	c, keys := fixedCommittee(4, 1)
	genuine := certify(c, keys...)
	f.Add(must(genuine.MarshalBinary()))
	f.Add(must(certify(c, keys[1:]...).MarshalBinary()))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var certificate committee.Certificate
		if certificate.UnmarshalBinary(encoded) != nil {
			return
		}
		if again := must(certificate.MarshalBinary()); !bytes.Equal(again, encoded) {
			t.Fatalf("%x encodes back to %x", encoded, again)
		}
		signers, err := c.Signers(&certificate)
		if err != nil {
			return
		}
		want := committee.Certificate{Commitment: genuine.Commitment, Expiry: genuine.Expiry}
		for _, member := range signers {
			want.Signatures = append(want.Signatures, genuine.Signatures[member])
		}
		if !reflect.DeepEqual(certificate, want) {
			t.Fatalf("a forgery passed: %x", encoded)
		}
	})
}
