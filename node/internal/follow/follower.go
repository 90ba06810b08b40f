// Package follow is a node's work on one chain: getting its headers, checking
// its blocks, deciding their statuses, serving what it holds, and pruning.
//
// Start at [Open] and [Follower.Run]. A header comes in through admit.go, from
// gossip or from sync.go. schedule.go then has acquire.go try sample.go or
// rebuild.go, and accept.go on a light node or execute.go on a full one has the last word.
package follow

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/heights"
	"github.com/colonnade-da/colonnade/node/internal/telemetry"
	"github.com/colonnade-da/colonnade/p2p"
)

// Config is what a follower works with.
type Config struct {
	Chain   *chain.Chain
	Role    api.Role
	DB      *chaindb.DB
	Peers   protocol.Client
	Chunks  *das.Client
	Log     *slog.Logger
	Metrics telemetry.Chain
	Events  *telemetry.Feed

	SampleBits int
	Deadline   time.Duration // after which a block without data is unavailable
	Quota      int64         // for this chain's chunks in custody
	Archive    bool
	// TrustHeight, if not 0, is the anchor, and TrustHash its header's hash.
	TrustHeight uint64
	TrustHash   chain.Hash
	Deaf        bool // see seam.Hooks
}

// Follower follows one chain. It is safe for concurrent use.
type Follower struct {
	Config
	headerTopic, fraudTopic   *p2p.Topic
	started                   time.Time
	changed                   broadcast.Signal // whenever anything under mu has
	needsSync                 broadcast.Signal
	urged                     broadcast.Signal // to try unavailable blocks again
	rewinds                   rewinds
	headerRelays, proofRelays *rate.Limiter

	// These belong to keepSyncing's goroutine.
	returned   time.Time // from a long absence
	hesitating time.Time // since when it would anchor, but for a silent holder

	// Each of these is held across a write to disk, and taken before mu and in
	// this order.
	admitting  sync.Mutex // new headers
	advancing  sync.Mutex // progress and the ledger
	convicting sync.Mutex // the proof
	keeping    sync.Mutex // chunks in custody

	mu          sync.Mutex
	progress    chaindb.Progress
	state       ledger.Tree // before the block at progress.LedgerBefore
	known       heights.Set // headers on disk
	available   heights.Set
	unavailable heights.Set
	untried     heights.Set
	quiet       map[uint64]chain.Header // known, but still being placed
	head        *chain.Header           // the highest that is not quiet
	claimed     uint64                  // the highest signed height seen, even from the future
	tail        uint64                  // what peers are told will stay
	proof       *fraudproof.Proof
	fraud       fraudproof.Fraud // its height is 0 without a proof
	answered    time.Time        // when a peer last gave its status
	surveyed    time.Time        // when all known holders had first been asked
	witnessed   uint64           // the highest head that a peer has reported
	sawStart    bool             // see noteStart
	unheard     []das.Peer       // bootstrap peers that have yet to give a status
}

// Open loads a chain from the home and joins its topics.
func Open(config Config) (*Follower, error) {
	f := &Follower{Config: config, started: time.Now(), quiet: map[uint64]chain.Header{}, rewinds: newRewinds()}
	f.headerRelays, f.proofRelays = rate.NewLimiter(headersRelayed, 4*headersRelayed), rate.NewLimiter(proofsRelayed, 8*proofsRelayed)
	f.Log = f.Log.With("chain", f.Chain.Name)
	f.unheard = f.Peers.Bootstrap()
	err := f.load()
	if err == nil {
		err = f.checkTrust()
	}
	if err == nil {
		f.headerTopic, err = f.Peers.Overlay.Topic(protocol.HeaderTopic(f.Chain.ID), f.gossipedHeader)
	}
	if err == nil {
		f.fraudTopic, err = f.Peers.Overlay.Topic(protocol.FraudTopic(f.Chain.ID), f.gossipedProof)
	}
	if err != nil {
		return nil, fmt.Errorf("chain %q: %w", f.Chain.Name, err)
	}
	f.addGauges()
	return f, nil
}

func (f *Follower) load() (err error) {
	if f.progress, err = f.DB.Progress(); err != nil {
		return err
	}
	if stored, err := f.DB.Proof(); err != nil {
		return err
	} else if stored != nil {
		if f.proof, err = fraudproof.Parse(stored); err == nil {
			f.fraud, err = f.proof.Check(f.Chain.Network)
		}
		if err != nil {
			return fmt.Errorf("the stored fraud proof: %w", err)
		}
	}
	if f.progress.LedgerBefore > 0 {
		if f.state, err = f.DB.Ledger(f.progress); err != nil {
			return err
		}
	}
	f.tail = f.progress.Floor
	return f.DB.Load(func(e chaindb.Entry) {
		height := e.Header.Height
		f.known.Add(height, height)
		f.head, f.claimed = &e.Header, height
		f.noteStart(e.Header, e.Received)
		switch {
		case !e.Available.IsZero():
			f.available.Add(height, height)
		case e.Unavailable:
			f.unavailable.Add(height, height)
		default:
			f.untried.Add(height, height)
		}
	})
}

// Run works until ctx ends or the node cannot go on.
func (f *Follower) Run(ctx context.Context) error {
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return f.keepSyncing(ctx) })
	tasks.Go(func() error { f.keepAcquiring(ctx); return nil })
	tasks.Go(func() error { f.keepPruning(ctx); return nil })
	if f.holdsBlocks() {
		tasks.Go(func() error { f.keepExecuting(ctx); return nil })
	} else {
		tasks.Go(func() error { f.keepAccepting(ctx); return nil })
	}
	return tasks.Wait()
}

func (f *Follower) holdsBlocks() bool { return f.Role == api.Full || f.Role == api.Producer }

// Changed returns a channel that is closed at the follower's next change.
func (f *Follower) Changed() <-chan struct{} { return f.changed.Next() }

// change runs edit under mu, and wakes whoever waits.
func (f *Follower) change(edit func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	edit()
	f.changed.Notify()
}

// look runs read under mu.
func look[T any](f *Follower, read func() T) T {
	f.mu.Lock()
	defer f.mu.Unlock()
	return read()
}

// Progress returns how far the node has come. Do not change its sets.
func (f *Follower) Progress() chaindb.Progress {
	return look(f, func() chaindb.Progress { return f.progress })
}

// advance writes a change of progress and ledger, through write, and only then
// shows it.
func (f *Follower) advance(edit func(*chaindb.Progress, *ledger.Tree, *chaindb.Batch) error, write func(func(*chaindb.Batch) error) error) error {
	f.advancing.Lock()
	defer f.advancing.Unlock()
	progress, state := f.Progress(), look(f, func() ledger.Tree { return f.state })
	progress.Accepted = slices.Clone(progress.Accepted)
	err := write(func(b *chaindb.Batch) error {
		err := edit(&progress, &state, b)
		progress.LedgerRoot = state.Root()
		b.PutProgress(progress)
		return err
	})
	if err == nil {
		f.change(func() { f.progress, f.state, f.tail = progress, state, max(f.tail, progress.Floor) })
	}
	return err
}

// The following need mu.

func (f *Follower) headHeight() uint64 {
	if f.head == nil {
		return 0
	}
	return f.head.Height
}

func (f *Follower) convicted(height uint64) bool { return f.proof != nil && height >= f.fraud.Height }

// accepted returns the highest accepted height that no proof covers.
func (f *Follower) accepted() uint64 {
	spans := slices.Clone(f.progress.Accepted)
	if f.proof != nil {
		spans.Remove(f.fraud.Height, chain.MaxHeight)
	}
	return spans.Max()
}

func (f *Follower) statusOf(height uint64) api.Status {
	switch {
	case f.convicted(height):
		return api.Invalid
	case f.progress.Accepted.Has(height):
		return api.Accepted
	case f.available.Has(height):
		return api.Available
	case f.unavailable.Has(height):
		return api.Unavailable
	}
	return api.Pending
}

func (f *Follower) emit(kind string, height uint64) {
	f.Events.Publish(api.Event{Type: kind, Chain: f.Chain.Name, Height: height, Status: f.statusOf(height)})
}
