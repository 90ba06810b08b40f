// Package das moves a block's chunks: it places them with custodians, samples
// them, reads columns, and rebuilds blocks from whoever holds any part of them.
// It returns only what it has checked against the header's commitment.
//
// Start at [New], with a [Network] to run on. [SampleCount] and [Draw] choose
// what to sample, and [Client.Fetch] gets it.
package das

import (
	"context"
	"encoding/binary"
	"hash/maphash"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	// Groups is how many sets of custodians share a block: chunk i belongs to
	// group i mod Groups.
	Groups = 64
	// EpochLength is the number of blocks for which a group keeps its key.
	EpochLength = 32

	// cachedCommitments covers the blocks that a node works on at one time.
	cachedCommitments = 16

	// Until a client has measured its link, it asks for about one block's samples at a
	// time, and sends a few groups at a time.
	firstDownWindow = 128 << 10
	firstUpWindow   = 512 << 10
)

// Span returns how many of the custodians closest to a group's key may hold it.
// Beyond the replicas, these stand in for those that refuse, stall or leave.
func Span(replicas int) int { return 3 * replicas }

// Key returns the DHT key of a group at a height. A chain's id covers its network.
func Key(chainID chain.Hash, height uint64, group int) []byte {
	key := slices.Concat([]byte("colonnade/group/v1"), chainID[:])
	return append(binary.BigEndian.AppendUint64(key, height/EpochLength), byte(group))
}

// Peer identifies a node to a [Network].
type Peer string

// Request asks a peer for parts of a block.
type Request struct {
	Header      chain.Header
	Commitments bool
	Indices     []int
	// Any, if not zero, asks for up to that many of whatever chunks the peer
	// holds, except the Indices.
	Any int
}

// Piece is part of an answer, or of what a custodian is given.
type Piece struct {
	Commitments []byte
	Chunks      []savid.Chunk
}

// Network reaches peers. Its methods must be safe for concurrent use, and return
// when their context ends. What they deliver need not be true.
type Network interface {
	// Custodians returns the n known custodians closest to a key, closest first.
	Custodians(key []byte, n int) []Peer
	// Lookup searches the DHT around a key, so that Custodians knows more.
	Lookup(ctx context.Context, key []byte)
	// Holders returns nodes that keep a chain's whole blocks.
	Holders(chainID chain.Hash) []Peer
	// FindHolders searches the DHT's provider records, so that Holders knows more.
	FindHolders(ctx context.Context, chainID chain.Hash)
	// Connected returns every connected peer.
	Connected() []Peer
	// Fetch calls receive with each piece of a peer's answer, which may be less
	// than was asked for, but no more. It returns the bytes that arrived, even
	// along with an error.
	Fetch(ctx context.Context, peer Peer, request Request, receive func(Piece)) (int64, error)
	// Place offers chunks of a block to a custodian. It returns the groups that
	// the custodian refused; the rest are on its disk.
	Place(ctx context.Context, peer Peer, block *chain.Block, chunks []savid.Chunk) (refused []int, err error)
	// Drop shuns a peer that provably lied.
	Drop(peer Peer, reason error)
}

// referrer is a [Network] whose custodians can fetch chunks from each other. On such
// a network, [Client.Place] sends each chunk only once. The method is not part of
// Network, so that networks written without it keep working.
type referrer interface {
	// Refer tells a custodian which groups to fetch from which peers. It returns
	// the groups that this custodian says are on its disk, and those that it
	// refused. If it takes no referrals, the error is [errors.ErrUnsupported].
	Refer(ctx context.Context, custodian Peer, header chain.Header, groups map[Peer][]int) (held, refused []int, err error)
}

// Client moves chunks over a network. It learns what its machine's link carries
// and keeps only that in flight, so a process should have one client. It is safe
// for concurrent use.
type Client struct {
	network  Network
	replicas int
	order    maphash.Seed // ranks the replicas of a group

	down, up  *flow.Link
	referrals *flow.Link // stands for the links between custodians

	slow        *recent[Peer]   // fell behind others
	poorRelays  *recent[Peer]   // custodians from which others could not fetch
	goodRelays  *recent[Peer]   // custodians that another has fetched from
	noReferrals *recent[Peer]   // custodians that must be sent their chunks
	unheld      *recent[copyAt] // were asked for, and not there

	commitments *lru.Cache[savid.Commitment, *savid.Commitments]
	duties      *lru.Cache[epoch, *duties]
}

// New returns a client for a network whose chunks have so many custodians each.
func New(network Network, replicas int) *Client {
	cache, _ := lru.New[savid.Commitment, *savid.Commitments](cachedCommitments) // fails only for a size below 1
	counts, _ := lru.New[epoch, *duties](cachedDuties)
	return &Client{
		network: network, replicas: replicas, order: maphash.MakeSeed(), commitments: cache, duties: counts,
		down: flow.NewLink(firstDownWindow), up: flow.NewLink(firstUpWindow), referrals: flow.NewLink(firstUpWindow),
		slow: newRecent[Peer](slowMemory), unheld: newRecent[copyAt](slowMemory),
		poorRelays: newRecent[Peer](relayMemory), goodRelays: newRecent[Peer](relayMemory), noReferrals: newRecent[Peer](relayMemory),
	}
}

// Throughput is what a client has learned of one direction of its own link.
type Throughput struct {
	// BytesPerSecond is the highest rate that the client has seen lately, or 0.
	BytesPerSecond int64
	// Limiting says that work has been waiting for the link for some seconds.
	Limiting bool
}

// Throughput returns what the client has learned of its own link.
func (c *Client) Throughput() (down, up Throughput) {
	down.BytesPerSecond, down.Limiting = c.down.State()
	up.BytesPerSecond, up.Limiting = c.up.State()
	return down, up
}

// Commitments is [savid.ParseCommitments] for a header's block. It remembers the
// latest, so that a node decodes their points once for all its uses of them.
func (c *Client) Commitments(header chain.Header, encoded []byte) (*savid.Commitments, error) {
	parsed, err := savid.ParseCommitments(header.Shape(), header.Commitment, encoded)
	if err != nil {
		return nil, err
	}
	if earlier, ok, _ := c.commitments.PeekOrAdd(header.Commitment, parsed); ok {
		return earlier, nil
	}
	return parsed, nil
}

// remembered returns the commitments of a header's block, or nil. The shape is
// compared because a producer may sign one C with two sizes.
func (c *Client) remembered(header chain.Header) *savid.Commitments {
	if known, ok := c.commitments.Get(header.Commitment); ok && known.Shape() == header.Shape() {
		return known
	}
	return nil
}

func groupsOf(indices []int) map[int][]int {
	groups := map[int][]int{}
	for _, index := range indices {
		groups[index%Groups] = append(groups[index%Groups], index)
	}
	return groups
}
