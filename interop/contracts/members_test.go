package contracts

import (
	"math/big"
	"slices"
	"testing"
	"time"

	curve "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/ethereum/go-ethereum/common"

	"github.com/colonnade-da/colonnade/internal/base/bls"
	"github.com/colonnade-da/colonnade/interop/internal/ethereum"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// member is BlsVerifier.Member.
type member struct {
	Account    common.Address
	Key        [4]*big.Int
	Possession [8]*big.Int
}

func words(encoded []byte) (numbers []*big.Int) {
	for word := range slices.Chunk(encoded, 32) {
		numbers = append(numbers, new(big.Int).SetBytes(word))
	}
	return numbers
}

func deployBLS(chain *ethereum.Chain, faults uint32, members []committee.BLSMember, next common.Hash) (*ethereum.Contract, ethereum.Receipt) {
	page := []member{}
	for _, m := range members {
		page = append(page, member{common.Address(m.Address), [4]*big.Int(words(uncheckedG1(m.Key))), [8]*big.Int(words(uncheckedG2(m.Proof)))})
	}
	return chain.Deploy("BlsVerifier", faults, page, next)
}

func fixedKey(number byte) *committee.Key {
	return must(committee.NewKey(append(make([]byte, 31), number)))
}

// ownedBy returns a member whose BLS secret is any number.
func ownedBy(address committee.Address, secret int64) committee.BLSMember {
	key := new(curve.G1Affine).ScalarMultiplicationBase(big.NewInt(secret)).Bytes()
	hash := must(curve.HashToG2(key[:], []byte("BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_")))
	return committee.BLSMember{Address: address, Key: key, Proof: hash.ScalarMultiplication(&hash, big.NewInt(secret)).Bytes()}
}

func TestGoAndSolidityRefuseTheSameKeys(t *testing.T) {
	chain, honest, own := ethereum.New(t), []committee.BLSMember{fixedKey(1).BLSMember(), fixedKey(2).BLSMember()}, fixedKey(3).BLSMember()
	// With the rogue key, the three add up to the key of the secret 5.
	sum := ownedBy(own.Address, 5)
	rogue := decodeUnchecked[curve.G1Affine](sum.Key[:])
	for _, m := range honest {
		rogue.Sub(&rogue, new(decodeUnchecked[curve.G1Affine](m.Key[:])))
	}
	asMessage := bls.DeriveKey(fixedKey(3).Secret(), "colonnade/bls-key/v1").Sign(own.Key[:]).Bytes()
	for name, test := range map[string]struct {
		key   committee.BLSKey
		proof committee.BLSSignature
		want  string
	}{
		"an honest key":                {own.Key, own.Proof, "<nil>"},
		"a rogue key":                  {rogue.Bytes(), sum.Proof, "UnprovenKey[2]"},
		"another's proof":              {own.Key, honest[0].Proof, "UnprovenKey[2]"},
		"a signature for a proof":      {own.Key, asMessage, "UnprovenKey[2]"},
		"a repeated key":               {honest[1].Key, honest[1].Proof, "RepeatedKey[2]"},
		"both at infinity":             {infiniteKey, infiniteSignature, "UnprovenKey[2]"},
		"a key at infinity":            {infiniteKey, own.Proof, "UnprovenKey[2]"},
		"a proof at infinity":          {own.Key, infiniteSignature, "UnprovenKey[2]"},
		"a key outside the subgroup":   {outsideKey, own.Proof, "UnprovenKey[2]"},
		"a proof outside the subgroup": {own.Key, outsideSignature, "UnprovenKey[2]"},
	} {
		t.Run(name, func(t *testing.T) {
			members := []committee.BLSMember{honest[0], honest[1], {Address: own.Address, Key: test.key, Proof: test.proof}}
			_, receipt := deployBLS(chain, 1, members, common.Hash{})
			wantRevert(t, receipt, test.want)
			if _, err := committee.NewBLS(1, members); (err == nil) != (receipt.Err == nil) {
				t.Errorf("the contract says %v, and Go %v", receipt.Err, err)
			}
		})
	}
}

func TestGoAndSolidityRefuseTheSameAddresses(t *testing.T) {
	chain := ethereum.New(t)
	for want, addresses := range map[string][]committee.Address{
		"<nil>": {{1}, {2}, {3}}, "BadMember[1]": {{1}, {}, {3}}, "BadMember[2]": {{1}, {2}, {1}},
	} {
		var accounts []common.Address
		var members []committee.BLSMember
		for m, address := range addresses {
			accounts, members = append(accounts, common.Address(address)), append(members, ownedBy(address, int64(m+1)))
		}
		_, ecdsaReceipt := chain.Deploy("EcdsaVerifier", uint32(1), accounts)
		wantRevert(t, ecdsaReceipt, want)
		_, blsReceipt := deployBLS(chain, 1, members, common.Hash{})
		wantRevert(t, blsReceipt, want)
		_, ecdsaErr := committee.New(1, addresses)
		_, blsErr := committee.NewBLS(1, members)
		if valid := want == "<nil>"; (ecdsaErr == nil) != valid || (blsErr == nil) != valid {
			t.Errorf("the contracts say %s, and Go says %v and %v", want, ecdsaErr, blsErr)
		}
	}
}

// A member's address does not sign its BLS key, so a deployer can list honest addresses with keys of its own.
func TestADeployersOwnKeysGiveAnotherID(t *testing.T) {
	chain, honest := ethereum.New(t), []committee.BLSMember{fixedKey(1).BLSMember(), fixedKey(2).BLSMember()}
	contract, receipt := deployBLS(chain, 0, []committee.BLSMember{honest[0], ownedBy(honest[1].Address, 5)}, common.Hash{})
	succeeded(t, receipt)
	if id := succeeded(t, contract.Call("committeeId")).Values[0]; id == must(committee.NewBLS(0, honest)).ID() {
		t.Errorf("both committees have the id %x", id)
	}
}

// Two members can prove keys that add up to infinity, for which the pairing takes any message.
func TestKeysThatCancelCertifyNothing(t *testing.T) {
	chain, members := ethereum.New(t), []committee.BLSMember{ownedBy(committee.Address{1}, 7), ownedBy(committee.Address{2}, -7)}
	contract, receipt := deployBLS(chain, 0, members, common.Hash{})
	succeeded(t, receipt)
	certificate := &committee.Certificate{Expiry: int64(chain.Time + day), Aggregate: &committee.Aggregate{Bitmap: []byte{3}, Signature: infiniteSignature}}
	err := must(committee.NewBLS(0, members)).Verify(certificate, certificate.Commitment, time.Now())
	if onChain := (verifier{Contract: contract, t: t}).accepts(uncheckedEvidence(certificate), 0); onChain || err == nil {
		t.Errorf("the contract says %v, and Go %v", onChain, err)
	}
}

func TestConstructorsRefuseWhatIsNoCommittee(t *testing.T) {
	chain, pair := ethereum.New(t), []committee.BLSMember{fixedKey(1).BLSMember(), fixedKey(2).BLSMember()}
	for want, addresses := range map[string][]common.Address{
		"BadSize[0 1]": {}, "BadSize[2 1]": {{1}, {2}}, "BadSize[1025 1]": make([]common.Address, 1025),
	} {
		_, receipt := chain.Deploy("EcdsaVerifier", uint32(1), addresses)
		wantRevert(t, receipt, want)
	}
	_, receipt := deployBLS(chain, 0, nil, common.Hash{})
	wantRevert(t, receipt, "BadSize[0 0]")
	_, receipt = deployBLS(chain, 1, pair, common.Hash{})
	wantRevert(t, receipt, "BadSize[2 1]")
	_, receipt = deployBLS(chain, 0, pair, common.Hash{1})
	wantRevert(t, receipt, "WrongPage[]")

	// Before Prague, the precompiles' addresses are empty accounts, to which every call succeeds.
	chain.Config.PragueTime, chain.Config.OsakaTime = nil, nil
	_, receipt = deployBLS(chain, 0, pair, common.Hash{})
	wantRevert(t, receipt, "PrecompileFailed[0x0000000000000000000000000000000000000011]")
}

func TestOnlyTheNextPageEnrolls(t *testing.T) {
	s, chain := newSigners(t, "bls", 65, 32), ethereum.New(t)
	plan := deploymentOf(t, s.file)
	contract, receipt := chain.DeployEncoded(plan.Contract, plan.Arguments)
	succeeded(t, receipt)
	v, e := verifier{Contract: contract, t: t}, uncheckedEvidence(s.sign(savid.Commitment{1}, int64(chain.Time+day), dearestQuorum(65, 32)))
	chain.Sender = common.Address{1}
	wantRevert(t, contract.Send(plan.Enroll[1]), "WrongPage[]")
	for _, call := range plan.Enroll {
		wantRevert(t, v.ask(e, 0), "Incomplete[]")
		wantRevert(t, contract.Call("committeeId"), "Incomplete[]")
		otherAddress := slices.Clone(call)
		otherAddress[4+4*32-1] ^= 1
		wantRevert(t, contract.Send(otherAddress), "WrongPage[]")
		succeeded(t, contract.Send(call))
		wantRevert(t, contract.Send(call), "WrongPage[]")
	}
	wantRevert(t, contract.Call("enroll", []member{}, common.Hash{}), "WrongPage[]")
	if !v.accepts(e, 0) {
		t.Error("the complete verifier refuses a valid certificate")
	}
}
