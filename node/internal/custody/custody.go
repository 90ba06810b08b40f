// Package custody keeps the groups of chunks that a custodian is closest to, for
// other nodes to sample. Start at [Keeper].
package custody

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	errQuota     protocol.Refusal = "its quota is used up"
	errNotKept   protocol.Refusal = "it does not keep that block"
	errBadPoints protocol.Refusal = "the column commitments are no valid points"
)

// Keeper takes one chain's chunks into custody. It is safe for concurrent use.
type Keeper struct {
	Records *records.Chain
	Inbox   *headers.Inbox
	Judge   *judge.Judge
	Chunks  *das.Client
	Overlay *p2p.Overlay
	Quota   int64 // for this chain, in bytes

	keeping  sync.Mutex
	incoming incoming
}

// Consider implements [protocol.Backend].
func (k *Keeper) Consider(header chain.Header, offered []int) (wanted, refused []int, err error) {
	// Sampling now would miss the chunks that are still on their way to others.
	if _, err := k.Inbox.Admit([]chain.Header{header}, headers.LongestRelease(header)+das.PlacementTime(header)); err != nil {
		return nil, nil, protocol.Lie(err)
	}
	e, err := k.Records.Entry(header.Height)
	expired := !k.Judge.Rules.Archive && k.Judge.Expired(header.Height)
	if err != nil || expired || e.Header.Hash() != header.Hash() || fraudproof.AgainstHeader(k.Records.Chain, header) != nil {
		return nil, nil, errNotKept
	}
	near := map[int]bool{}
	for _, index := range offered {
		if index >= header.Chunks() {
			return nil, nil, protocol.Lie(fmt.Errorf("block %d has no chunk %d", header.Height, index))
		}
		group := index % das.Groups
		if _, decided := near[group]; !decided {
			key := das.Key(header.Chain, header.Height, group)
			if near[group] = k.Overlay.Near(key, protocol.Custody, das.Span(k.Records.Chain.Network.Replicas)); !near[group] {
				refused = append(refused, group)
			}
		}
		if near[group] && !e.Holds(index) {
			wanted = append(wanted, index)
		}
	}
	if k.Records.DB.CustodyBytes()+e.Cost(len(wanted)) > k.Quota || !k.Records.HasRoom(e.Cost(len(wanted))) {
		return nil, nil, k.overQuota()
	}
	return wanted, refused, nil
}

func (k *Keeper) overQuota() error {
	k.Records.Warnings.Note("custody_full", k.Records.Chain.Name, "it has refused chunks: the chain's share of --quota, or its --chain-quota, is used up")
	return errQuota
}

// Keep implements [protocol.Backend].
func (k *Keeper) Keep(header chain.Header, encoded []byte, chunks []savid.Chunk) error {
	commitments, err := k.Chunks.Commitments(header, encoded)
	if err != nil {
		return protocol.Lie(err)
	}
	if bad, err := commitments.Check(chunks); err != nil {
		return errBadPoints
	} else if len(bad) > 0 {
		return protocol.Lie(fmt.Errorf("its chunk %d of block %d does not match the commitment", chunks[bad[0]].Index, header.Height))
	}
	return k.store(header, commitments, chunks)
}

// Collect implements [protocol.Collector].
func (k *Keeper) Collect(ctx context.Context, header chain.Header, wanted []int, sources map[int]das.Peer) (missing []int, err error) {
	defer k.incoming.expect(header.Height, wanted)()
	k.find(ctx, header, sources)
	haul := &das.Haul{Header: header}
	if k.Chunks.FetchFrom(ctx, haul, wanted, sources) != nil {
		missing = slices.DeleteFunc(slices.Clone(wanted), func(index int) bool { return haul.Chunks[index].Entries != nil })
	}
	if len(haul.Chunks) == 0 {
		return missing, nil
	}
	return missing, k.store(header, haul.Commitments, haul.List())
}

// Await gives chunks that the node is collecting a moment to arrive.
func (k *Keeper) Await(ctx context.Context, height uint64, indices []int) {
	k.incoming.await(ctx, height, indices)
}

// find looks up the sources that the node does not know. A source is a custodian of
// its group, so a lookup of the group's key finds it.
func (k *Keeper) find(ctx context.Context, header chain.Header, sources map[int]das.Peer) {
	var lookups sync.WaitGroup
	connected, others := k.Overlay.Servers(protocol.Custody)
	known := slices.Concat(connected, others)
	for group, source := range sources {
		if !slices.Contains(known, peer.ID(source)) {
			known = append(known, peer.ID(source))
			lookups.Go(func() { k.Overlay.Lookup(ctx, das.Key(header.Chain, header.Height, group)) })
		}
	}
	lookups.Wait()
}

// store takes chunks that have been checked.
func (k *Keeper) store(header chain.Header, commitments *savid.Commitments, chunks []savid.Chunk) error {
	k.keeping.Lock() // or two streams could each take the last of the quota
	defer k.keeping.Unlock()
	_, err := k.Records.DB.Update(header.Height, func(e *chaindb.Entry, batch *chaindb.Batch) error {
		cost := batch.PutChunks(e, commitments, chunks)
		if e.CustodyBytes += cost; k.Records.DB.CustodyBytes()+cost > k.Quota || !k.Records.HasRoom(cost) {
			return k.overQuota()
		}
		return nil
	})
	return err
}
