package room

import (
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/ledgerdb"
)

// These sizes are in bytes. Each pool has a private part, which is divided equally
// among the chains, and a common part.
const (
	privateMemory     = 32 << 20
	leastCommonMemory = 64 << 20

	// jobMemory is what even an empty block takes: goroutines, streams and buffers.
	jobMemory = 32 << 10
	// recordMemory is the part of a large ledger that one transfer brings into memory.
	recordMemory = 10 << 10
	// pageMemory is for a page of a ledger, and the tree that it goes into.
	pageMemory = 4 << 20
)

// costs estimates from a header what its block takes.
type costs struct {
	sampleBits int // 0 for whole blocks
	largest    chain.Header
}

func newCosts(network *chain.Network, sampleBits int) costs {
	size := uint64(network.MaxBlockSize)
	return costs{sampleBits, chain.Header{Size: size, Records: uint32(size / chain.RecordSize)}}
}

// stored returns the bytes that the node gets and keeps of a block.
func (c costs) stored(h chain.Header) int64 {
	if c.sampleBits == 0 {
		return chaindb.Entry{Header: h, Whole: true}.DataSize()
	}
	return chaindb.Entry{Header: h}.Cost(das.SampleCount(h, c.sampleBits))
}

// fetching returns the memory for fetching a block. The node holds its data four
// times: as chunks, decoded, in parts, and in a batch.
func (c costs) fetching(h chain.Header) int64 { return jobMemory + 4*c.stored(h) }

// running returns the memory for running a block. The node holds its data three times:
// decoded, as bytes and as transactions. The changes to the ledger come on top.
func (c costs) running(h chain.Header) int64 {
	return jobMemory + 3*int64(h.Size) + min(int64(h.Records)*recordMemory, ledgerdb.StepMemory)
}

// turn returns how long a download may keep others waiting. That is long enough to ask
// every kind of peer, however slow the first ones are. Otherwise a producer could
// stall each attempt before it reaches the light nodes' samples.
func (c costs) turn(h chain.Header) time.Duration {
	const kindsOfPeer, step, stepRate = 3, 5 * time.Second, 4 << 20
	return kindsOfPeer * (step + time.Duration(c.stored(h))*time.Second/stepRate)
}
