package mischief

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/savid"
)

// released keeps k-1 of a block's 4k chunks: every fourth, but for the first.
func released(chunks []savid.Chunk) []savid.Chunk {
	return slices.DeleteFunc(slices.Clone(chunks), func(chunk savid.Chunk) bool { return chunk.Index%4 != 0 || chunk.Index == 0 })
}

type stingyNetwork struct {
	das.Network
	producer *Producer
}

func (p *Producer) network(honest das.Network) das.Network { return stingyNetwork{honest, p} }

func (n stingyNetwork) Place(ctx context.Context, to das.Peer, block *chain.Block, chunks []savid.Chunk) ([]int, error) {
	switch n.producer.act(block.Header.Height) {
	case Withhold:
		chunks = released(chunks)
	case Rescue:
		return nil, errors.New("no custodian gets this block")
	}
	return n.Network.Place(ctx, to, block, chunks)
}

type stingyBackend struct {
	protocol.Backend
	producer *Producer
	isServer func(peer.ID) bool
}

func (p *Producer) serve(honest protocol.Backend, isServer func(peer.ID) bool) protocol.Backend {
	return stingyBackend{honest, p, isServer}
}

func (b stingyBackend) Chunks(ctx context.Context, asker peer.ID, request das.Request, send func(das.Piece) error) error {
	switch b.producer.act(request.Header.Height) {
	case Withhold:
		return b.Backend.Chunks(ctx, asker, request, func(piece das.Piece) error {
			piece.Chunks = released(piece.Chunks)
			return send(piece)
		})
	case Rescue:
		if b.isServer(asker) || request.Any > 0 {
			return nil
		}
		defer b.producer.sampled(string(asker))
	}
	return b.Backend.Chunks(ctx, asker, request, send)
}

// RescueSize returns the largest block, up to limit, that the samples of so many
// light nodes fail to cover with a chance below one in a million.
func RescueSize(lights, sampleBits int, limit int64) int64 {
	size := int64(256) // k = 4, which one light node covers, and room for one record
	for next := 4 * size; next <= limit && shortfall(chain.Header{Size: uint64(next)}, lights, sampleBits) < 1e-6; next *= 4 {
		size = next
	}
	return size
}

// shortfall returns the chance that the samples hold fewer than k distinct chunks.
func shortfall(header chain.Header, lights, sampleBits int) (chance float64) {
	k, n, s := header.Shape().Columns, header.Chunks(), das.SampleCount(header, sampleBits)
	covered := make([]float64, k) // the chance of each count below k
	covered[0] = 1
	for range lights {
		for drawn := range s { // each draw avoids the node's own earlier ones
			for count := k - 1; count >= 0; count-- {
				fresh := math.Min(1, float64(n-count)/float64(n-drawn))
				if count+1 < k {
					covered[count+1] += covered[count] * fresh
				}
				covered[count] *= 1 - fresh
			}
		}
	}
	for _, p := range covered {
		chance += p
	}
	return chance
}
