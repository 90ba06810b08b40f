package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/p2p"
)

const (
	askTimeout   = 3 * time.Second
	askedServers = 4
	attemptPause = 250 * time.Millisecond
)

// SampleConfig describes one block to sample. Zero fields default as in [Config].
type SampleConfig struct {
	Chain      *chain.Chain
	Height     uint64 // 0 for the newest
	Peers      []string
	SampleBits int
	Deadline   time.Duration
	Log        *slog.Logger
}

// Sampled is the result of [Sample]. Its status is available, unavailable or invalid.
type Sampled struct {
	api.Block
	// Fraud is why the block is invalid, if it is.
	Fraud *fraudproof.Fraud `json:"fraud,omitempty"`
}

// Sample joins a network without a home, samples one block, and asks around for
// a fraud proof. An error means that it could not get the block's header.
//
// Every call draws new samples, so calling again until a block is available
// gives a withholder a chance each time.
func Sample(ctx context.Context, config SampleConfig) (_ Sampled, err error) {
	bits, c := cmp.Or(config.SampleBits, DefaultSampleBits), config.Chain
	overlay := overlayFor([]*chain.Chain{c})
	if overlay.Bootstrap, err = parsePeers(config.Peers); err == nil && len(overlay.Bootstrap) == 0 {
		err = configErrorf("sampling needs a peer")
	}
	_, unsupported := c.Opening()
	if err = cmp.Or(err, checkSampleBits(bits), unsupported); err != nil {
		return Sampled{}, err
	}
	hooks := seam.From(ctx)
	peers, err := join(p2p.Config{Namespace: protocol.Namespace(c.Network), MaxPeers: lightPeers, Dial: hooks.Dial, Bind: hooks.Listen, Log: config.Log}, overlay)
	if err != nil {
		return Sampled{}, err
	}
	defer func() { err = errors.Join(err, peers.Overlay.Close(), peers.Host.Close()) }()
	if err := peers.Overlay.Meet(ctx); err != nil {
		return Sampled{}, err
	}
	s := &survey{peers: peers, chain: c}
	s.ask(ctx)
	header, err := s.header(ctx, config.Height)
	if err != nil {
		return Sampled{}, cmp.Or(ctx.Err(), err)
	}
	result := Sampled{Block: records.Describe(header)}
	result.ReceivedAt, result.Status = time.Now().UTC(), api.Invalid
	if s.note(fraudproof.AgainstHeader(c, header)) == nil && !s.convicts(header) {
		result.draw(ctx, das.New(peers, c.Network.Replicas), header, bits, cmp.Or(config.Deadline, DefaultDeadline))
	}
	if s.convicts(header) {
		result.Fraud = s.fraud
	}
	return result, ctx.Err()
}

func (r *Sampled) draw(ctx context.Context, client *das.Client, header chain.Header, bits int, deadline time.Duration) {
	ctx, cancel := flow.WithTimeout(ctx, deadline, deadline)
	defer cancel()
	haul := &das.Haul{Header: header}
	r.Samples, r.Status = das.Draw(header, bits), api.Available
	for client.Fetch(ctx, haul, r.Samples) != nil {
		if !broadcast.Wait(ctx, attemptPause, nil) {
			r.Status = api.Unavailable
			break
		}
	}
	if r.Status == api.Available {
		r.AvailableAt = time.Now().UTC()
	}
	r.Missing = slices.DeleteFunc(slices.Clone(r.Samples), func(index int) bool { return haul.Chunks[index].Entries != nil })
	r.BytesDownloaded = haul.Bytes
	r.Sources = api.Sources{Custodians: haul.Sources[das.FromCustodian], Holders: haul.Sources[das.FromHolder]}
}

// survey is what a few peers say of a chain.
type survey struct {
	peers protocol.Client
	chain *chain.Chain

	mu       sync.Mutex
	answered []das.Peer
	heads    []chain.Header
	fraud    *fraudproof.Fraud
}

func (s *survey) ask(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	servers := s.peers.Servers()
	peers := slices.Concat(s.peers.Holders(s.chain.ID), servers[:min(len(servers), askedServers)])
	var asking sync.WaitGroup
	for _, peer := range slices.Compact(slices.Sorted(slices.Values(peers))) {
		asking.Go(func() {
			status, err := s.peers.Status(ctx, peer, s.chain.ID, 0, 0)
			if err == nil && !status.Foreign {
				s.mu.Lock()
				defer s.mu.Unlock()
				s.hear(peer, status)
			}
		})
	}
	asking.Wait()
}

func (s *survey) hear(peer das.Peer, status protocol.Status) {
	err := s.note(status.Proof)
	if err == nil && status.Head != nil {
		err = s.admit(*status.Head)
	}
	if err != nil {
		s.peers.Drop(peer, err)
		return
	}
	s.answered = append(s.answered, peer)
}

func (s *survey) admit(header chain.Header) error {
	err := s.chain.Verify(header)
	for _, other := range s.heads {
		if err == nil {
			err = s.note(fraudproof.AgainstHeaders(other, header))
		}
	}
	if err == nil {
		s.heads = append(s.heads, header)
	}
	return err
}

// note keeps the lowest fraud. The proof may be nil.
func (s *survey) note(proof *fraudproof.Proof) error {
	if proof == nil {
		return nil
	}
	fraud, err := proof.Check(s.chain.Network)
	if err == nil && fraud.Chain != s.chain.Name {
		err = errors.New("it sent a fraud proof about another chain")
	}
	if err == nil && (s.fraud == nil || fraud.Height < s.fraud.Height) {
		s.fraud = &fraud
	}
	return err
}

func (s *survey) convicts(header chain.Header) bool {
	return s.fraud != nil && s.fraud.Height <= header.Height
}

func (s *survey) header(ctx context.Context, height uint64) (chain.Header, error) {
	if len(s.answered) == 0 {
		return chain.Header{}, fmt.Errorf("no peer answers for the chain %q; they may use a network file without it", s.chain.Name)
	} else if len(s.heads) == 0 {
		return chain.Header{}, fmt.Errorf("no peer has a block of the chain %q yet", s.chain.Name)
	}
	head := slices.MaxFunc(s.heads, func(a, b chain.Header) int { return cmp.Compare(a.Height, b.Height) })
	if height == 0 || height == head.Height {
		return head, nil
	} else if height > head.Height {
		return chain.Header{}, fmt.Errorf("the chain %q has no block %d yet; its head is %d", s.chain.Name, height, head.Height)
	}
	for _, peer := range s.answered {
		limited, cancel := context.WithTimeout(ctx, askTimeout)
		headers, _ := s.peers.Headers(limited, peer, s.chain.ID, height, height) // the next peer may do better
		if cancel(); len(headers) > 0 && s.admit(headers[0]) == nil {
			return headers[0], nil
		}
	}
	return chain.Header{}, fmt.Errorf("no peer has header %d of the chain %q; it may be pruned", height, s.chain.Name)
}
