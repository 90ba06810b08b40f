package contracts

import (
	"fmt"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
	"github.com/colonnade-da/colonnade/interop/internal/ethereum"
)

const day = 24 * 60 * 60

var schemes = []string{"ecdsa", "bls"}

// deployment is what "savid constructor --json" prints.
type deployment struct {
	ID        common.Hash `json:"committee"`
	Contract  string
	Arguments hexutil.Bytes
	Enroll    []hexutil.Bytes
}

func deploymentOf(t *testing.T, committeeFile string) deployment {
	t.Helper()
	return parse[deployment](t, binaries.Run(t, "savid", "constructor", "--json", "--committee", committeeFile))
}

// A verifier is a committee's contract, with all members enrolled.
type verifier struct {
	*ethereum.Contract
	t *testing.T
	// setUpGas has the gas of each transaction that it took.
	setUpGas []uint64
}

func deployVerifier(t *testing.T, chain *ethereum.Chain, committeeFile string) verifier {
	t.Helper()
	plan := deploymentOf(t, committeeFile)
	contract, receipt := chain.DeployEncoded(plan.Contract, plan.Arguments)
	v := verifier{contract, t, []uint64{succeeded(t, receipt).Gas}}
	for _, call := range plan.Enroll {
		v.setUpGas = append(v.setUpGas, succeeded(t, contract.Send(call)).Gas)
	}
	if id := common.Hash(succeeded(t, contract.Call("committeeId")).Values[0].([32]byte)); id != plan.ID {
		t.Fatalf("the contract has the id %s, and savid %s", id, plan.ID)
	}
	return v
}

func succeeded(t *testing.T, receipt ethereum.Receipt) ethereum.Receipt {
	t.Helper()
	if receipt.Err != nil {
		t.Fatal(receipt.Err)
	}
	return receipt
}

func wantRevert(t *testing.T, receipt ethereum.Receipt, reason string) {
	t.Helper()
	if fmt.Sprint(receipt.Err) != reason {
		t.Errorf("got %v and the error %v, want %s", receipt.Values, receipt.Err, reason)
	}
}

// evidence is what a contract is given of a certificate.
type evidence struct {
	Commitment common.Hash
	Expiry     uint64
	Proof      hexutil.Bytes `json:"evm_proof"`
}

func evidenceOf(t *testing.T, committeeFile, certificateFile string) evidence {
	t.Helper()
	return parse[evidence](t, binaries.Run(t, "savid", "verify", "--json", "--committee", committeeFile, certificateFile))
}

func (v verifier) ask(e evidence, minRemaining uint64) ethereum.Receipt {
	return v.Call("isCertified", e.Commitment, e.Expiry, minRemaining, []byte(e.Proof))
}

func (v verifier) accepts(e evidence, minRemaining uint64) bool {
	v.t.Helper()
	return succeeded(v.t, v.ask(e, minRemaining)).Values[0].(bool)
}

// disperse returns the evidence of a fresh certificate from running members.
func disperse(t *testing.T, c binaries.Committee, flags ...string) evidence {
	t.Helper()
	certificate := fileWith(t, nil)
	arguments := append([]string{"disperse", "--committee", c.File, "--key", c.DisperserKey, "--out", certificate}, flags...)
	binaries.Run(t, "savid", append(arguments, fileWith(t, []byte("a batch of transactions")))...)
	return evidenceOf(t, c.File, certificate)
}

func TestValidiumTakesOnlyCertifiedBatches(t *testing.T) {
	for _, scheme := range schemes {
		t.Run(scheme, func(t *testing.T) {
			members, chain := binaries.StartCommittee(t, 4, 1, "--scheme", scheme), ethereum.New(t)
			v := deployVerifier(t, chain, members.File)
			validium, receipt := chain.Deploy("ExampleValidium", v.Address, uint64(7*day))
			succeeded(t, receipt)
			submit := func(root byte, e evidence) ethereum.Receipt {
				return validium.Call("submitBatch", common.Hash{root}, e.Commitment, e.Expiry, []byte(e.Proof))
			}
			plain, blinded, brief := disperse(t, members), disperse(t, members, "--blind"), disperse(t, members, "--expiry", "6d")
			succeeded(t, submit(1, plain))
			succeeded(t, submit(2, blinded))
			for _, wrong := range []evidence{
				brief,
				{brief.Commitment, plain.Expiry, brief.Proof},
				{blinded.Commitment, plain.Expiry, plain.Proof},
				{plain.Commitment, plain.Expiry, nil},
			} {
				wantRevert(t, submit(3, wrong), "NotCertified[]")
			}
			chain.Sender = common.Address{1}
			wantRevert(t, submit(3, plain), "NotOperator[]")
			if batches, root := validium.Call("batches").Values[0], validium.Call("stateRoot").Values[0]; fmt.Sprint(batches) != "2" || root != [32]byte{2} {
				t.Errorf("it has %v batches, and the root %x", batches, root)
			}
		})
	}
}
