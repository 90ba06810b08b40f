package follow

import (
	"fmt"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	errQuota     protocol.Refusal = "its quota is used up"
	errNotKept   protocol.Refusal = "it does not keep that block"
	errBadPoints protocol.Refusal = "the column commitments are no valid points"
)

func (b backend) Consider(header chain.Header, offered []int) (wanted, refused []int, err error) {
	// Sampling now would miss the chunks that are still on their way to others.
	if _, err := b.admit([]chain.Header{header}, 2*das.PlacementTime(header)); err != nil {
		return nil, nil, protocol.Lie(err)
	}
	e, err := b.entry(header.Height)
	expired := !b.Archive && e.Age() > b.Chain.Network.Retention
	if err != nil || expired || e.Header.Hash() != header.Hash() || fraudproof.AgainstHeader(b.Chain, header) != nil {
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
			if near[group] = b.Peers.Overlay.Near(key, protocol.Custody, das.Span(b.Chain.Network.Replicas)); !near[group] {
				refused = append(refused, group)
			}
		}
		if near[group] && !e.Holds(index) {
			wanted = append(wanted, index)
		}
	}
	if b.DB.CustodyBytes()+e.Cost(len(wanted)) > b.Quota {
		return nil, nil, errQuota
	}
	return wanted, refused, nil
}

func (b backend) Keep(header chain.Header, encoded []byte, chunks []savid.Chunk) error {
	commitments, err := b.Follower.Chunks.Commitments(header, encoded)
	if err != nil {
		return protocol.Lie(err)
	}
	if bad, err := commitments.Check(chunks); err != nil {
		return errBadPoints
	} else if len(bad) > 0 {
		return protocol.Lie(fmt.Errorf("its chunk %d of block %d does not match the commitment", chunks[bad[0]].Index, header.Height))
	}
	b.keeping.Lock() // or two streams could each take the last of the quota
	defer b.keeping.Unlock()
	_, err = b.DB.Update(header.Height, func(e *chaindb.Entry, batch *chaindb.Batch) error {
		cost := batch.PutChunks(e, commitments, chunks)
		if e.CustodyBytes += cost; b.DB.CustodyBytes()+cost > b.Quota {
			return errQuota
		}
		return nil
	})
	return err
}
