package protocol

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/protocol/wire"
	"github.com/colonnade-da/colonnade/p2p"
)

const (
	referralMessage = 8 << 10 // a header, and a source for each group
	referralTimeout = 10 * time.Minute
	// While a custodian works on a referral, it sends an empty answer at every
	// workingInterval. That is well within the time that a stream waits for a message.
	workingInterval = 10 * time.Second
)

// Collector is a [Backend] that can fetch chunks from other custodians.
type Collector interface {
	// Collect fetches chunks that Consider wanted from their groups' sources. It
	// returns those that it could not get, once the rest are checked and on disk.
	Collect(ctx context.Context, header chain.Header, wanted []int, sources map[int]das.Peer) (missing []int, err error)
}

func (s server) referral(ctx context.Context, stream *p2p.Stream) error {
	var referral wire.Referral
	if err := stream.Receive(&referral, referralMessage); err != nil {
		return err
	}
	sources, err := sourcesOf(&referral)
	if err != nil {
		return err
	}
	backend, header, err := s.custodyOf(referral.Header)
	var answer *wire.Collected
	if err == nil {
		ctx, stop := keepWorking(ctx, stream)
		answer, err = collect(ctx, backend, header, sources)
		stop()
	}
	if errors.Is(err, p2p.ErrMalformed) {
		return err
	} else if err != nil {
		answer = &wire.Collected{Done: true, Refusal: refusal(err)}
	}
	return stream.Send(answer)
}

// sourcesOf returns the source of each group.
func sourcesOf(referral *wire.Referral) (map[int]das.Peer, error) {
	sources := map[int]das.Peer{}
	for _, source := range referral.Sources {
		id, err := peer.IDFromBytes(source.Peer)
		if err != nil {
			return nil, lief("a referral to something that is no peer id")
		}
		for _, group := range source.Groups {
			if _, twice := sources[int(group)]; twice || group >= das.Groups {
				return nil, lief("a referral with group %d twice, or no such group", group)
			}
			sources[int(group)] = das.Peer(id)
		}
	}
	return sources, nil
}

// keepWorking keeps telling the asker that an answer is still to come. The context
// that it returns ends if the asker is gone.
func keepWorking(ctx context.Context, stream *p2p.Stream) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(workingInterval):
				if stream.Send(new(wire.Collected)) != nil {
					cancel()
				}
			}
		}
	}()
	return ctx, func() { cancel(); <-stopped }
}

func collect(ctx context.Context, backend Backend, header chain.Header, sources map[int]das.Peer) (*wire.Collected, error) {
	held := slices.Sorted(maps.Keys(sources))
	var offered []int // ordered by group, so that each batch completes some groups
	for _, group := range held {
		if group >= header.Chunks() {
			return nil, lief("block %d has no group %d", header.Height, group)
		}
		for index := group; index < header.Chunks(); index += das.Groups {
			offered = append(offered, index)
		}
	}
	wanted, refused, err := backend.Consider(header, offered)
	if err != nil {
		return nil, err
	}
	lacking := slices.Clone(refused)
	for batch := range slices.Chunk(wanted, max(1, custodyBatch/header.Shape().ChunkSize())) {
		missing := batch
		if collector, ok := backend.(Collector); ok {
			if missing, err = collector.Collect(ctx, header, batch, sources); err != nil {
				return nil, err
			}
		}
		lacking = append(lacking, convert.Each(missing, func(index int) int { return index % das.Groups })...)
	}
	held = slices.DeleteFunc(held, func(group int) bool { return slices.Contains(lacking, group) })
	return &wire.Collected{Done: true, RefusedGroups: convert.Ints[uint32](refused), HeldGroups: convert.Ints[uint32](held)}, nil
}

// Refer tells a custodian which groups to fetch from which peers. It returns the
// groups that the custodian holds, and those that it refused. [das.Client.Place]
// finds this method by its signature, and without it sends every copy itself.
func (c Client) Refer(ctx context.Context, to das.Peer, header chain.Header, groups map[das.Peer][]int) (held, refused []int, err error) {
	referral := &wire.Referral{Header: header.Bytes()}
	for _, source := range slices.Sorted(maps.Keys(groups)) {
		referral.Sources = append(referral.Sources, &wire.Source{Peer: []byte(source), Groups: convert.Ints[uint32](groups[source])})
	}
	var answer wire.Collected
	err = c.call(ctx, to, referralProtocol, func(s *p2p.Stream) error {
		if err := s.Send(referral); err != nil {
			return err
		}
		for range referralTimeout/workingInterval + 1 {
			if err := s.Receive(&answer, smallMessage); err != nil || answer.Done {
				return err
			}
		}
		return lief("it says too often that it is at work")
	})
	switch id := peer.ID(to); {
	case err != nil && c.Host.Speaks(id, Custody) && !c.Host.Speaks(id, referralProtocol):
		return nil, nil, fmt.Errorf("the custodian takes no referrals: %w", errors.ErrUnsupported)
	case err != nil:
		return nil, nil, err
	// All groups count as refused, so that the caller does not send their chunks
	// instead.
	case answer.Refusal != "":
		return nil, slices.Concat(slices.Collect(maps.Values(groups))...), nil
	}
	return indexSet(answer.HeldGroups), indexSet(answer.RefusedGroups), nil
}
