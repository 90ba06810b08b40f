package altda

import (
	"context"
	"encoding/json"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/ethereum-optimism/optimism/op-node/rollup"
	"github.com/ethereum-optimism/optimism/op-node/rollup/derive"
	"github.com/ethereum-optimism/optimism/op-service/eth"
	"github.com/ethereum-optimism/optimism/op-service/sources"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
)

// An l2Chain stands where an execution engine would. It makes a block of each set
// of attributes, and runs no transaction.
type l2Chain struct {
	// Derivation asks for earlier blocks only after a reorganisation, and there is none.
	derive.L2Source

	config *rollup.Config
	blocks []*sources.RPCBlock // from number 1
}

func (c *l2Chain) SystemConfigByL2Hash(context.Context, common.Hash) (eth.SystemConfig, error) {
	return c.config.Genesis.SystemConfig, nil
}

func (c *l2Chain) genesis() eth.L2BlockRef {
	return eth.L2BlockRef{Hash: c.config.Genesis.L2.Hash, Time: c.config.Genesis.L2Time, L1Origin: c.config.Genesis.L1}
}

func (c *l2Chain) head() eth.L2BlockRef {
	if len(c.blocks) == 0 {
		return c.genesis()
	}
	const trusted = true // the hash is not Ethereum's
	envelope := must(c.blocks[len(c.blocks)-1].ExecutionPayloadEnvelope(trusted))
	return must(derive.PayloadToBlockRef(c.config, envelope.ExecutionPayload))
}

// extend adds a block, whose hash covers its parent and all the attributes.
func (c *l2Chain) extend(attributes *eth.PayloadAttributes) {
	parent := c.head()
	block := &sources.RPCBlock{RPCHeader: sources.RPCHeader{
		Hash:       crypto.Keccak256Hash(parent.Hash[:], must(json.Marshal(attributes))),
		ParentHash: parent.Hash, UncleHash: types.EmptyUncleHash, Number: hexutil.Uint64(parent.Number + 1),
		Time: attributes.Timestamp, BaseFee: (*hexutil.Big)(big.NewInt(1)),
	}}
	for _, tx := range attributes.Transactions {
		block.Transactions = append(block.Transactions, sources.RawTransaction(tx))
	}
	c.blocks = append(c.blocks, block)
}

// sequence makes a block for each count, with that many signed transactions of
// random data, which the batcher cannot compress.
func sequence(t *testing.T, config *rollup.Config, l1 *fakeL1, counts []int, txSize int) *l2Chain {
	t.Helper()
	chain := &l2Chain{config: config}
	builder := derive.NewFetchingAttributesBuilder(config, params.MergedTestChainConfig, nil, l1, chain)
	key, signer, random := must(crypto.GenerateKey()), types.LatestSignerForChainID(config.L2ChainID), rand.NewChaCha8([32]byte{})
	var nonce uint64
	for _, count := range counts {
		parent := chain.head()
		origin := l1.chain()[(parent.Time+config.BlockTime-genesisTime)/l1BlockTime]
		attributes, err := builder.PreparePayloadAttributes(t.Context(), parent, l1Ref(origin).ID())
		if err != nil {
			t.Fatal(err)
		}
		for range count {
			tx := &types.DynamicFeeTx{ChainID: config.L2ChainID, Nonce: nonce, To: &common.Address{1}, Data: make([]byte, txSize)}
			_, _ = random.Read(tx.Data)
			attributes.Transactions = append(attributes.Transactions, must(types.MustSignNewTx(key, signer, tx).MarshalBinary()))
			nonce++
		}
		chain.extend(attributes)
	}
	return chain
}

// sequencerRPC has the methods that op-batcher calls on the sequencer's op-node and engine.
type sequencerRPC struct {
	l1 *fakeL1
	l2 *l2Chain
}

func (s sequencerRPC) RollupConfig() *rollup.Config { return s.l2.config }

// SyncStatus tells of a sequencer that has derived nothing yet, so the batcher sends each block once.
func (s sequencerRPC) SyncStatus() *eth.SyncStatus {
	return &eth.SyncStatus{HeadL1: l1Ref(s.l1.head()), CurrentL1: l1Ref(s.l1.chain()[0]), LocalSafeL2: s.l2.genesis(), UnsafeL2: s.l2.head()}
}

func (s sequencerRPC) GetBlockByNumber(number hexutil.Uint64, _ bool) *sources.RPCBlock {
	return s.l2.blocks[number-1]
}

func (sequencerRPC) SetMaxDASize(_, _ hexutil.Uint64) bool { return true }
