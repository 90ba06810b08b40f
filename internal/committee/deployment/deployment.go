// Package deployment encodes, in Solidity's ABI, what it takes to put a
// committee's verifier from contracts/ on a chain. Start at [Of].
package deployment

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/sha3"

	"github.com/colonnade-da/colonnade/internal/base/bls"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/savid/committee"
)

const (
	// maxECDSAMembers is about as many as a constructor can store with the 2^24
	// gas that Ethereum allows one transaction.
	maxECDSAMembers = 640
	// pageSize is how many members BlsVerifier.sol enrolls in one transaction.
	pageSize     = 32
	enrollMethod = "enroll((address,uint256[4],uint256[8])[],bytes32)"
	wordSize     = 32
)

// Deployment is the data of the transactions that set up a verifier.
type Deployment struct {
	Contract string `json:"contract"`
	// Arguments follow the contract's code in the transaction that creates it.
	Arguments hexutil.Bytes `json:"arguments"`
	// Enroll has the data of the calls to send to the new contract, in order.
	Enroll []hexutil.Bytes `json:"enroll"`
}

// Of returns the deployment of a committee's verifier.
func Of(file *committeefile.File) (Deployment, error) {
	faults := number(file.Committee.Faults())
	if file.Committee.Scheme() == committee.SchemeBLS {
		return ofBLS(faults, file.Members)
	}
	if n := len(file.Members); n > maxECDSAMembers {
		return Deployment{}, fmt.Errorf("one transaction can deploy the verifier of at most %d ECDSA members, not %d; form a larger committee with --scheme bls", maxECDSAMembers, n)
	}
	// constructor(uint32 faults, address[] members)
	arguments := slices.Concat(faults, number(2*wordSize), number(len(file.Members)))
	for _, member := range file.Members {
		arguments = append(arguments, word(member.Address[:])...)
	}
	return Deployment{"EcdsaVerifier", arguments, []hexutil.Bytes{}}, nil
}

// ofBLS works from the last page to the first, as each holds the hash of the next.
func ofBLS(faults []byte, members []committeefile.Member) (Deployment, error) {
	deployment, next := Deployment{Contract: "BlsVerifier", Enroll: []hexutil.Bytes{}}, number(0)
	for i, page := range slices.Backward(slices.Collect(slices.Chunk(members, pageSize))) {
		list, err := memberList(page)
		if err != nil {
			return Deployment{}, err
		}
		if i == 0 { // constructor(uint32 faults, Member[] members, bytes32 next)
			deployment.Arguments = slices.Concat(faults, number(3*wordSize), next, list)
			break
		}
		arguments := slices.Concat(number(2*wordSize), next, list)
		deployment.Enroll = slices.Insert(deployment.Enroll, 0, slices.Concat(keccak256([]byte(enrollMethod))[:4], arguments))
		next = keccak256(arguments)
	}
	return deployment, nil
}

func memberList(members []committeefile.Member) ([]byte, error) {
	list := number(len(members))
	for _, member := range members {
		key, keyErr := bls.ParseKey(member.BLSKey)
		proof, proofErr := bls.ParseSignature(member.BLSProof)
		if err := errors.Join(keyErr, proofErr); err != nil {
			return nil, err
		}
		list = slices.Concat(list, word(member.Address[:]), key.EVM(), proof.EVM())
	}
	return list, nil
}

func word(value []byte) []byte { return append(make([]byte, wordSize-len(value)), value...) }

func number(value int) []byte { return word(binary.BigEndian.AppendUint64(nil, uint64(value))) }

func keccak256(data []byte) []byte {
	hash := sha3.NewLegacyKeccak256()
	hash.Write(data)
	return hash.Sum(nil)
}
