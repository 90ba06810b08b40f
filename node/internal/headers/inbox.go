// Package headers gets, links, stores and relays a chain's headers and fraud proofs.
// Whatever a peer sends comes in through the [Inbox]. The [Poller] asks peers for
// their statuses, and the [Syncer] makes it do so regularly.
//
// A header is quiet while its block is still being placed with custodians. The node
// has stored it, but does not yet sample the block or name it as its head.
package headers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/p2p"
)

const (
	// maxGaps bounds what a producer that skips heights can make a node track.
	// Named peers have as much room again, so that nobody can crowd their headers out.
	maxGaps = 4096
	// maxQuiet bounds the headers that wait for their placement to end.
	maxQuiet = 64
	// relayDepth is how far below the head a header is still news to pass on.
	relayDepth = 8
	// A producer can sign without end. So that it cannot use up what a node may
	// say to its peers about other chains, the rest is left for them to pull.
	headersRelayed, proofsRelayed = 25, 1 // a second
)

// Inbox checks and stores headers and proofs. It is safe for concurrent use.
type Inbox struct {
	records                   *records.Chain
	deaf                      bool // see seam.Hooks
	headerTopic, fraudTopic   *p2p.Topic
	headerRelays, proofRelays *rate.Limiter
	needsSync                 broadcast.Signal
	claimed                   atomic.Uint64
	claims                    claims

	// admitting is held from checking a header against its neighbours to storing it.
	admitting sync.Mutex
	quiet     map[uint64]chain.Header // stored, but still being placed
	pins      pins
	trusted   Trusted
	mistrust  error // why the trusted header is wrong; set once, before misled is closed
	misled    chan struct{}
}

// NewInbox joins a chain's topics. It fails if the node holds another header than
// the one that it is to trust.
func NewInbox(held *records.Chain, overlay *p2p.Overlay, trusted Trusted, deaf bool) (in *Inbox, err error) {
	if e, err := held.Entry(trusted.Height); err == nil && trusted.check(e.Header) != nil {
		return nil, trusted.check(e.Header)
	}
	in = &Inbox{
		records: held, deaf: deaf, quiet: map[uint64]chain.Header{}, pins: pins{}, trusted: trusted, misled: make(chan struct{}), claims: newClaims(),
		headerRelays: rate.NewLimiter(headersRelayed, 4*headersRelayed), proofRelays: rate.NewLimiter(proofsRelayed, 8*proofsRelayed),
	}
	in.claimed.Store(held.HeadHeight())
	if in.headerTopic, err = overlay.Topic(protocol.HeaderTopic(held.Chain.ID), in.gossipedHeader); err == nil {
		in.fraudTopic, err = overlay.Topic(protocol.FraudTopic(held.Chain.ID), in.gossipedProof)
	}
	return in, err
}

// Claimed returns the highest height of any signed header that the node has seen,
// even one that it did not store.
func (in *Inbox) Claimed() uint64 { return in.claimed.Load() }

// Expect makes the node ask its peers soon, since a new header has probably been
// published.
func (in *Inbox) Expect() { in.needsSync.Notify() }

func (in *Inbox) note(code, message string) {
	in.records.Warnings.Note(code, in.records.Chain.Name, message)
}

func (in *Inbox) noteUnsupported() {
	in.note("newer_format", "it has ignored a header or proof in a format that it does not know; if the chain does not advance, upgrade this node")
}

// mayRelay reports whether a rate limit allows one more message, and warns if not.
func (in *Inbox) mayRelay(limit *rate.Limiter) bool {
	allowed := limit.Allow()
	if !allowed {
		in.note("not_relayed", "headers or proofs have come faster than it passes them on, so its peers must ask for them")
	}
	return allowed
}

func (in *Inbox) gossipedHeader(data []byte) (relay bool, err error) {
	header, err := chain.ParseHeader(data)
	if errors.Is(err, chain.ErrUnsupported) {
		in.noteUnsupported()
		return false, nil
	} else if err != nil {
		return false, err
	}
	if _, err := in.Admit([]chain.Header{header}, 0); err != nil {
		return false, err
	}
	e, err := in.records.Entry(header.Height)
	return err == nil && e.Header == header && header.Height+relayDepth > in.records.HeadHeight() && in.mayRelay(in.headerRelays), nil
}

// LongestRelease bounds how long a producer that is placing a block keeps its header back.
func LongestRelease(header chain.Header) time.Duration { return 4 * das.PlacementTime(header) }

// Admit takes in a peer's headers, in ascending order, and returns how many were
// new. New headers stay quiet for the given time, or until they are admitted again
// with a time of 0. An error means that the peer lied.
func (in *Inbox) Admit(batch []chain.Header, quietFor time.Duration) (added int, err error) {
	return in.admit(batch, quietFor, nil)
}

// Shown takes in the headers that a light node is about to accept. It fails with
// [protocol.ErrNotTaken] if it drops one, so that the light node goes on waiting.
func (in *Inbox) Shown(shown []chain.Header) error {
	shown = slices.DeleteFunc(shown, in.records.Holds)
	if _, err := in.Admit(shown, 0); err != nil || in.deaf {
		return err
	}
	for _, h := range shown {
		if !in.records.Holds(h) && !in.records.Convicted(h.Height) && h.Height >= in.records.Progress().Floor {
			return protocol.ErrNotTaken
		}
	}
	return nil
}

// admit is [Inbox.Admit]. For a header from a status, from is the peer that sent it.
func (in *Inbox) admit(batch []chain.Header, quietFor time.Duration, from *verdict.Peer) (added int, err error) {
	head := in.records.Head()
	if in.deaf || len(batch) == 0 || len(batch) == 1 && head != nil && batch[0] == *head {
		return 0, nil
	}
	for _, header := range batch {
		if err := in.records.Chain.Verify(header); err != nil {
			return 0, err
		}
	}
	in.admitting.Lock()
	defer in.admitting.Unlock()
	gaps := maxGaps
	if from != nil && from.Rank > verdict.Stranger {
		in.pins.add(from.ID, batch[0])
		gaps *= 2
	}
	// The conviction comes first, so that no header is ever known and uncovered.
	proof, err := in.contradiction(batch)
	if err == nil && proof != nil {
		err = in.Convict(proof)
	}
	if err != nil {
		in.note("headers_dropped", "it has dropped headers, since it could not check them against its own: "+err.Error())
		return 0, nil
	}
	fresh, leavesGap := in.newAmong(batch, gaps)
	if len(fresh) > 0 && in.records.AddHeaders(fresh) != nil {
		fresh = nil
	}
	in.claimed.Store(max(in.Claimed(), batch[len(batch)-1].Height))
	for _, header := range fresh {
		in.hold(header, quietFor)
	}
	for i := 0; i < len(batch) && quietFor == 0; i++ {
		in.release(batch[i].Height)
	}
	if leavesGap {
		in.needsSync.Notify()
	}
	return len(fresh), nil
}

// contradiction returns the lowest proof that the headers give, on their own or
// against their neighbours.
func (in *Inbox) contradiction(batch []chain.Header) (*fraudproof.Proof, error) {
	var lowest *fraudproof.Proof
	note := func(proof *fraudproof.Proof) {
		if proof != nil && (lowest == nil || proof.Header().Height < lowest.Header().Height) {
			lowest = proof
		}
	}
	for i, header := range batch {
		note(fraudproof.AgainstHeader(in.records.Chain, header))
		if i > 0 {
			note(fraudproof.AgainstHeaders(batch[i-1], header))
		}
		for _, pinned := range in.pins.near(header.Height) {
			note(fraudproof.AgainstHeaders(pinned, header))
		}
		for height := header.Height - 1; height <= header.Height+1; height++ {
			neighbour, err := in.records.Entry(height)
			if err == nil {
				note(fraudproof.AgainstHeaders(neighbour.Header, header))
			} else if !errors.Is(err, records.ErrNotReached) && !errors.Is(err, records.ErrPruned) {
				return nil, err
			}
		}
	}
	return lowest, nil
}

// newAmong returns the headers to store, and whether the node will have to ask
// for others before it can use them.
func (in *Inbox) newAmong(batch []chain.Header, gaps int) (fresh []chain.Header, leavesGap bool) {
	known, progress, now := in.records.Known(), in.records.Progress(), in.records.Now().Wall
	for _, h := range batch {
		follows := h.Height == 1 || known.Has(h.Height-1)
		isolated := !follows && !known.Has(h.Height+1) && h.Height != progress.Next()
		switch {
		case known.Has(h.Height) || h.Height < progress.Floor:
		case isolated && len(known) >= gaps:
			in.note("headers_dropped", "it has dropped headers: the producer has left too many gaps between their heights")
		case !in.records.HasRoomForHeaders():
			in.note("headers_dropped", "it has dropped headers: the chain's --chain-quota is used up")
		case records.Signed(h).Sub(now) > verdict.ClockDrift:
			in.records.NoteEarly(h)
		case in.refuses(h):
		default:
			fresh, leavesGap = append(fresh, h), leavesGap || !follows || progress.Anchor == 0
			known.Add(h.Height, h.Height)
		}
	}
	return fresh, leavesGap
}

// hold keeps a new header quiet for the given time. The caller holds in.admitting.
func (in *Inbox) hold(header chain.Header, quietFor time.Duration) {
	if quietFor == 0 || len(in.quiet) >= maxQuiet {
		in.records.Release(header)
		return
	}
	in.quiet[header.Height] = header
	time.AfterFunc(quietFor, func() {
		in.admitting.Lock()
		defer in.admitting.Unlock()
		in.release(header.Height)
	})
}

// release ends the time for which a header is quiet. The caller holds in.admitting.
func (in *Inbox) release(height uint64) {
	if header, ok := in.quiet[height]; ok {
		delete(in.quiet, height)
		in.records.Release(header)
	}
}

// Remove forgets a block. It waits until no header is being checked against it.
func (in *Inbox) Remove(height uint64) error {
	in.admitting.Lock()
	defer in.admitting.Unlock()
	return in.records.Remove(height)
}

// ErrForeignHeader says that the producer's key has signed a height that this
// home knew nothing of.
var ErrForeignHeader = errors.New("a later header with this producer's signature exists")

// AdmitOwn takes in the header of a producer's new block, which write stores.
// Until [Inbox.Publish] it is shown to nobody.
func (in *Inbox) AdmitOwn(header chain.Header, write func() error) error {
	in.admitting.Lock()
	defer in.admitting.Unlock()
	if claimed := in.Claimed(); claimed >= header.Height {
		return fmt.Errorf("%w, at height %d", ErrForeignHeader, claimed)
	}
	err := write()
	if err == nil {
		in.records.NoteOwn(header.Height)
		in.quiet[header.Height] = header
		in.claimed.Store(header.Height)
	}
	return err
}

// Publish gossips a producer's header, and shows it to peers that ask.
func (in *Inbox) Publish(header chain.Header) {
	in.admitting.Lock()
	in.release(header.Height)
	in.admitting.Unlock()
	in.gossip(in.headerTopic, header.Bytes())
}

func (in *Inbox) gossip(topic *p2p.Topic, data []byte) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if err := topic.Publish(ctx, data); err != nil {
		in.note("not_relayed", "it has failed to gossip, so its peers must ask: "+err.Error())
	}
}
