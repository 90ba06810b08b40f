package altda

import (
	"context"
	"math/big"
	"slices"
	"sync"

	optypes "github.com/ethereum-optimism/optimism/op-core/types"
	"github.com/ethereum-optimism/optimism/op-service/eth"
	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
)

const (
	l1ChainID   = 900
	l1BlockTime = 12
	genesisTime = 1_750_000_000
)

// A fakeL1 puts each transaction into a new block at once, and runs none. Its
// methods are those through which derivation reads L1.
type fakeL1 struct {
	mu     sync.Mutex
	blocks []*types.Block
}

func newL1(emptyBlocks int) *fakeL1 {
	l1 := new(fakeL1)
	for range emptyBlocks {
		l1.mine()
	}
	return l1
}

func (l *fakeL1) mine(txs ...*types.Transaction) {
	l.mu.Lock()
	defer l.mu.Unlock()
	number := len(l.blocks)
	header := &types.Header{
		Number: big.NewInt(int64(number)), Time: genesisTime + uint64(number)*l1BlockTime,
		Difficulty: new(big.Int), BaseFee: big.NewInt(params.GWei), MixDigest: common.Hash{byte(number)},
	}
	if number > 0 {
		header.ParentHash = l.blocks[number-1].Hash()
	}
	l.blocks = append(l.blocks, types.NewBlockWithHeader(header).WithBody(types.Body{Transactions: txs}))
}

func (l *fakeL1) chain() []*types.Block {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.blocks)
}

func (l *fakeL1) head() *types.Block {
	chain := l.chain()
	return chain[len(chain)-1]
}

func (l *fakeL1) transactions() (all types.Transactions) {
	for _, block := range l.chain() {
		all = append(all, block.Transactions()...)
	}
	return all
}

func l1Ref(block *types.Block) eth.L1BlockRef { return eth.InfoToL1BlockRef(eth.BlockToInfo(block)) }

func (l *fakeL1) L1BlockRefByLabel(context.Context, eth.BlockLabel) (eth.L1BlockRef, error) {
	return l1Ref(l.head()), nil
}

func (l *fakeL1) L1BlockRefByNumber(_ context.Context, number uint64) (eth.L1BlockRef, error) {
	if chain := l.chain(); number < uint64(len(chain)) {
		return l1Ref(chain[number]), nil
	}
	return eth.L1BlockRef{}, ethereum.NotFound
}

func (l *fakeL1) L1BlockRefByHash(ctx context.Context, hash common.Hash) (eth.L1BlockRef, error) {
	info, err := l.InfoByHash(ctx, hash)
	if err != nil {
		return eth.L1BlockRef{}, err
	}
	return eth.InfoToL1BlockRef(info), nil
}

func (l *fakeL1) InfoAndTxsByHash(_ context.Context, hash common.Hash) (eth.BlockInfo, types.Transactions, error) {
	for _, block := range l.chain() {
		if block.Hash() == hash {
			return eth.BlockToInfo(block), block.Transactions(), nil
		}
	}
	return nil, nil, ethereum.NotFound
}

func (l *fakeL1) InfoByHash(ctx context.Context, hash common.Hash) (eth.BlockInfo, error) {
	info, _, err := l.InfoAndTxsByHash(ctx, hash)
	return info, err
}

// FetchReceipts gives none: derivation looks in them only for deposits and changes of settings.
func (l *fakeL1) FetchReceipts(ctx context.Context, hash common.Hash) (eth.BlockInfo, optypes.Receipts, error) {
	info, err := l.InfoByHash(ctx, hash)
	return info, nil, err
}

func (l *fakeL1) GetBlobsByHash(context.Context, uint64, []common.Hash) ([]*eth.Blob, error) {
	return nil, ethereum.NotFound
}

// l1RPC has the eth_ methods that op-batcher calls on L1.
type l1RPC struct{ l1 *fakeL1 }

func (l1RPC) ChainId() hexutil.Uint64 { return l1ChainID } //nolint:revive // the name makes eth_chainId

func (l1RPC) MaxPriorityFeePerGas() hexutil.Uint64 { return params.GWei }

func (l1RPC) BlobBaseFee() hexutil.Uint64 { return 1 }

func (l1RPC) Call(map[string]any, rpc.BlockNumber) hexutil.Bytes { return nil }

// GetBlockByNumber gives the head, as the batcher asks for no other block.
func (r l1RPC) GetBlockByNumber(rpc.BlockNumber, bool) *types.Header { return r.l1.head().Header() }

// GetTransactionCount counts all transactions, as the batcher is the only sender.
func (r l1RPC) GetTransactionCount(common.Address, rpc.BlockNumber) hexutil.Uint64 {
	return hexutil.Uint64(len(r.l1.transactions()))
}

func (r l1RPC) SendRawTransaction(raw hexutil.Bytes) (common.Hash, error) {
	tx := new(types.Transaction)
	if err := tx.UnmarshalBinary(raw); err != nil {
		return common.Hash{}, err
	}
	if r.GetTransactionReceipt(tx.Hash()) == nil {
		r.l1.mine(tx)
	}
	return tx.Hash(), nil
}

func (r l1RPC) GetTransactionReceipt(hash common.Hash) *types.Receipt {
	for _, block := range r.l1.chain() {
		if block.Transaction(hash) != nil {
			return &types.Receipt{
				Status: types.ReceiptStatusSuccessful, TxHash: hash, BlockHash: block.Hash(), BlockNumber: block.Number(),
				EffectiveGasPrice: block.BaseFee(), Logs: []*types.Log{},
			}
		}
	}
	return nil
}
