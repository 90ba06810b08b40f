package altda

import (
	"bytes"
	"math/big"
	"slices"
	"strings"
	"testing"

	op "github.com/ethereum-optimism/optimism/op-alt-da"
	"github.com/ethereum-optimism/optimism/op-core/forks"
	"github.com/ethereum-optimism/optimism/op-node/rollup"
	"github.com/ethereum-optimism/optimism/op-node/rollup/derive"
	"github.com/ethereum-optimism/optimism/op-service/eth"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
	"github.com/colonnade-da/colonnade/interop/internal/guide"
)

func TestARollupThroughAProducerAndALightNode(t *testing.T) {
	nodes := guide.StartNodes(t)
	carryRollup(t, nodes.Write, nodes.Read)
}

func TestARollupThroughTheGateway(t *testing.T) {
	committee := binaries.StartCommittee(t, 4, 1)
	// Two of them, so that the reader has the data from the members.
	carryRollup(t, startGateway(t, committee), startGateway(t, committee))
}

// rollupConfig is a rollup.json with the guide's lines added.
func rollupConfig(t *testing.T, l1 *fakeL1, batcher common.Address) *rollup.Config {
	t.Helper()
	config := &rollup.Config{
		Genesis: rollup.Genesis{
			L1: l1Ref(l1.chain()[0]).ID(), L2: eth.BlockID{Hash: common.Hash{2}}, L2Time: genesisTime,
			SystemConfig: eth.SystemConfig{BatcherAddr: batcher, Scalar: eth.Bytes32{1}, GasLimit: 200_000_000},
		},
		BlockTime: 2, MaxSequencerDrift: 600, SeqWindowSize: 3600, ChannelTimeoutBedrock: 300,
		L1ChainID: big.NewInt(l1ChainID), L2ChainID: big.NewInt(l1ChainID + 1),
		BatchInboxAddress: common.Address{0xff}, DepositContractAddress: common.Address{0xde},
	}
	config.ActivateAtGenesis(forks.Karst)
	if err := config.ParseRollupConfig(strings.NewReader("{" + guide.Code(t, "json") + "}")); err != nil {
		t.Fatal(err)
	}
	return config
}

// carryRollup has op-batcher write 30 blocks to one URL, while derivation reads them from the other.
func carryRollup(t *testing.T, write, read string) {
	// One block is empty. Another takes three frames, which count only if they reach L1 in order.
	const txSize = 20_000
	counts := slices.Repeat([]int{2}, 30)
	counts[3], counts[17] = 0, 110

	// L1 is further ahead than --max-channel-duration, so the batcher keeps no channel open.
	l1, key := newL1(100), must(crypto.GenerateKey())
	config := rollupConfig(t, l1, crypto.PubkeyToAddress(key.PublicKey))
	sequenced := sequence(t, config, l1, counts, txSize)
	startBatcher(t, write, key, l1, sequenced)
	derived := deriveBlocks(t, read, config, l1, len(counts))

	for i, want := range sequenced.blocks {
		if got := derived.blocks[i]; got.Hash != want.Hash {
			t.Fatalf("block %d is derived as %s with %d transactions, and was sequenced as %s with %d",
				want.Number, got.Hash, len(got.Transactions), want.Hash, len(want.Transactions))
		}
	}
	var sizes []int
	for _, tx := range l1.transactions() {
		// The version for alt-DA, the generic type, and our layer byte.
		if !bytes.HasPrefix(tx.Data(), []byte{0x01, 0x01, 0x5a}) || len(tx.Data()) > 1000 {
			t.Fatalf("L1 has %d bytes that are no commitment of ours: %.20x", len(tx.Data()), tx.Data())
		}
		sizes = append(sizes, len(must(client(read).GetInput(t.Context(), must(op.DecodeCommitmentData(tx.Data()[1:]))))))
	}
	if t.Logf("the frames have %v bytes", sizes); slices.Max(sizes) != derive.MaxFrameLen {
		t.Errorf("no frame has the %d bytes that the guide's flags allow", derive.MaxFrameLen)
	}
}
