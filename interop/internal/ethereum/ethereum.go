// Package ethereum runs the compiled contracts on go-ethereum's EVM, in whole
// transactions under the rules and limits of the Osaka fork. Start at [New].
package ethereum

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/accounts/abi"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
)

// buildDir is where contracts/compile.js writes, as seen from a package in interop.
const buildDir = "../../contracts/build"

// Chain is an empty chain. Its fields apply to the transactions that follow.
type Chain struct {
	// Time is the block's, in Unix seconds. It starts at the present.
	Time     uint64
	Sender   common.Address
	GasLimit uint64
	Config   params.ChainConfig

	t     *testing.T
	state *state.StateDB
}

// New returns a chain that fails the test if it is given a malformed transaction.
func New(t *testing.T) *Chain {
	t.Helper()
	database, err := state.New(types.EmptyRootHash, state.NewDatabaseForTesting())
	if err != nil {
		t.Fatal(err)
	}
	return &Chain{uint64(time.Now().Unix()), common.Address{19: 0xaa}, params.MaxTxGas, *params.MergedTestChainConfig, t, database}
}

// Receipt is the outcome of a transaction.
type Receipt struct {
	// Values are what the method returned.
	Values []any
	// Gas is all that the sender pays for, with the base cost and the calldata.
	Gas uint64
	// Err says why the transaction failed. For a custom error it reads like "Name[1 2]".
	Err error
}

// Contract is a deployed contract.
type Contract struct {
	Address common.Address
	ABI     abi.ABI

	chain *Chain
}

func (c *Chain) artifact(file string) []byte {
	c.t.Helper()
	content, err := os.ReadFile(filepath.Join(buildDir, file))
	if err != nil {
		c.t.Fatalf("%v; 'make contracts' compiles the contracts", err)
	}
	return content
}

func (c *Chain) abiOf(name string) abi.ABI {
	c.t.Helper()
	parsed, err := abi.JSON(bytes.NewReader(c.artifact(name + ".abi")))
	if err != nil {
		c.t.Fatal(err)
	}
	return parsed
}

func (c *Chain) pack(description abi.ABI, method string, arguments []any) []byte {
	c.t.Helper()
	data, err := description.Pack(method, arguments...)
	if err != nil {
		c.t.Fatal(err)
	}
	return data
}

// Deploy creates the contract of this name.
func (c *Chain) Deploy(name string, arguments ...any) (*Contract, Receipt) {
	c.t.Helper()
	return c.DeployEncoded(name, c.pack(c.abiOf(name), "", arguments))
}

// DeployEncoded is Deploy, with arguments that are ABI-encoded already.
func (c *Chain) DeployEncoded(name string, arguments []byte) (*Contract, Receipt) {
	c.t.Helper()
	contract := &Contract{crypto.CreateAddress(c.Sender, c.state.GetNonce(c.Sender)), c.abiOf(name), c}
	_, receipt := contract.transact(nil, append(common.FromHex(string(c.artifact(name+".bin"))), arguments...))
	return contract, receipt
}

// Call sends a transaction to a method, even one that only reads.
func (c *Contract) Call(method string, arguments ...any) Receipt {
	c.chain.t.Helper()
	output, receipt := c.transact(&c.Address, c.chain.pack(c.ABI, method, arguments))
	if receipt.Err == nil {
		receipt.Values, receipt.Err = c.ABI.Unpack(method, output)
	}
	return receipt
}

// Send sends a transaction with this calldata.
func (c *Contract) Send(data []byte) Receipt {
	c.chain.t.Helper()
	_, receipt := c.transact(&c.Address, data)
	return receipt
}

func (c *Contract) transact(to *common.Address, data []byte) ([]byte, Receipt) {
	chain, free := c.chain, new(big.Int)
	chain.t.Helper()
	block := vm.BlockContext{
		CanTransfer: core.CanTransfer, Transfer: core.Transfer, BlockNumber: big.NewInt(1), Time: chain.Time,
		GasLimit: chain.GasLimit, BaseFee: free, BlobBaseFee: free, Random: new(common.Hash),
	}
	message := &core.Message{
		From: chain.Sender, To: to, Nonce: chain.state.GetNonce(chain.Sender), Data: data,
		GasLimit: chain.GasLimit, Value: free, GasPrice: free, GasFeeCap: free, GasTipCap: free,
	}
	result, err := core.ApplyMessage(vm.NewEVM(block, chain.state, &chain.Config, vm.Config{}), message, core.NewGasPool(chain.GasLimit))
	if err != nil {
		chain.t.Fatalf("no block would take the transaction: %v", err)
	}
	chain.state.Finalise(true)
	return result.ReturnData, Receipt{Gas: result.UsedGas, Err: c.explain(result)}
}

func (c *Contract) explain(result *core.ExecutionResult) error {
	reason := result.Revert()
	if len(reason) < 4 {
		return result.Err
	}
	if custom, err := c.ABI.ErrorByID([4]byte(reason)); err == nil {
		values, err := custom.Unpack(reason)
		return errors.Join(fmt.Errorf("%s%v", custom.Name, values), err)
	}
	return fmt.Errorf("%w: %x", result.Err, reason)
}
