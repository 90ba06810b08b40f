package evm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
)

// A contract knows a committee, and judges a proof by the EVM's means alone.
type contract struct {
	Faults  uint32
	Members []member
}

type member struct{ Address common.Address }

func (c contract) claim(commitment common.Hash, expiry uint64) common.Hash {
	description := binary.BigEndian.AppendUint32([]byte("colonnade/committee/v1"), c.Faults)
	description = binary.BigEndian.AppendUint32(description, uint32(len(c.Members)))
	for _, m := range c.Members {
		description = append(description, m.Address[:]...)
	}
	return crypto.Keccak256Hash([]byte("colonnade/ack/v1"), crypto.Keccak256(description), commitment[:], binary.BigEndian.AppendUint64(nil, expiry))
}

var errStranger = errors.New("no member signed")

// check wants a quorum of members, whose ascending order shows them to be distinct.
func (c contract) check(claim common.Hash, proof []byte) error {
	if quorum := len(c.Members) - int(c.Faults); len(proof) != quorum*crypto.SignatureLength {
		return fmt.Errorf("%d bytes are not %d signatures", len(proof), quorum)
	}
	var previous common.Address
	for signature := range slices.Chunk(proof, crypto.SignatureLength) {
		word, err := ecrecover.Run(slices.Concat(claim[:], common.LeftPadBytes(signature[64:], 32), signature[:64]))
		switch signer := common.BytesToAddress(word); {
		case err != nil:
			return err
		case !slices.Contains(c.Members, member{signer}):
			return fmt.Errorf("%w: %x is by %s", errStranger, signature, signer)
		case signer.Cmp(previous) <= 0:
			return fmt.Errorf("%s follows %s", signer, previous)
		default:
			previous = signer
		}
	}
	return nil
}

func TestEcrecoverYieldsAscendingMembers(t *testing.T) {
	committee := binaries.StartCommittee(t, 7, 2)
	onChain := parse[contract](t, must(os.ReadFile(committee.File)))
	for _, flags := range [][]string{nil, {"--blind"}} {
		certificate := filepath.Join(t.TempDir(), "cert")
		binaries.Run(t, "savid", append([]string{
			"disperse", "--committee", committee.File, "--key", committee.DisperserKey, "--out", certificate, fileWith(t, randomData(10_000)),
		}, flags...)...)
		verdict := parse[struct {
			Commitment, Claim common.Hash
			Expiry            uint64
			Proof             hexutil.Bytes `json:"evm_proof"`
		}](t, binaries.Run(t, "savid", "verify", "--committee", committee.File, "--json", certificate))

		claim := onChain.claim(verdict.Commitment, verdict.Expiry)
		if err := onChain.check(claim, verdict.Proof); err != nil || claim != verdict.Claim {
			t.Errorf("flags %v: error %v; the contract has the claim %s, and savid %s", flags, err, claim, verdict.Claim)
		}
		for change, other := range map[string]common.Hash{
			"commitment": onChain.claim(common.Hash{1}, verdict.Expiry),
			"expiry":     onChain.claim(verdict.Commitment, verdict.Expiry+1),
			"committee":  contract{3, onChain.Members}.claim(verdict.Commitment, verdict.Expiry),
		} {
			if err := onChain.check(other, verdict.Proof); !errors.Is(err, errStranger) {
				t.Errorf("flags %v: with another %s, the contract says %v", flags, change, err)
			}
		}
	}
}
