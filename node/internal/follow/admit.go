package follow

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
)

const (
	// clockDrift is how far ahead of this machine a header's time may be.
	clockDrift = 10 * time.Second
	// maxGaps bounds what a producer that skips heights can make a node track.
	maxGaps = 4096
	// maxQuiet bounds the headers that wait for their placement to end.
	maxQuiet = 64
	// relayDepth is how far below the head a header is still news to pass on.
	relayDepth = 8
	// A producer can sign without end. So that it cannot use up what a node may
	// say to its peers about other chains, the rest is left for them to pull.
	headersRelayed, proofsRelayed = 25, 1 // a second
	// maxBurst bounds the events that one change makes.
	maxBurst = 2048
)

func (f *Follower) gossipedHeader(data []byte) (relay bool, err error) {
	header, err := chain.ParseHeader(data)
	if errors.Is(err, chain.ErrUnsupported) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if _, err := f.admit([]chain.Header{header}, 0); err != nil {
		return false, err
	}
	return f.stores(header) && header.Height+relayDepth > look(f, f.headHeight) && f.headerRelays.Allow(), nil
}

// stores reports whether this very header is on disk, and not only one of its height.
func (f *Follower) stores(header chain.Header) bool {
	e, err := f.entry(header.Height)
	return err == nil && e.Header == header
}

func (f *Follower) gossipedProof(data []byte) (relay bool, err error) {
	proof, err := fraudproof.Parse(data)
	if errors.Is(err, chain.ErrUnsupported) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	lowest, err := f.hearProof(proof)
	return lowest && f.proofRelays.Allow(), err
}

// admit takes in a peer's headers, in ascending order, and returns how many were
// new. They stay quiet for the given time, unless they come again without one.
// An error means that the peer lied.
func (f *Follower) admit(headers []chain.Header, quietFor time.Duration) (added int, err error) {
	head := look(f, func() *chain.Header { return f.head })
	if f.Deaf || len(headers) == 0 || len(headers) == 1 && head != nil && headers[0] == *head {
		return 0, nil
	}
	for _, header := range headers {
		if err := f.Chain.Verify(header); err != nil {
			return 0, err
		}
	}
	f.admitting.Lock()
	defer f.admitting.Unlock()
	// The conviction comes first, so that no header is ever known and uncovered.
	proof, err := f.contradiction(headers)
	if err == nil && proof != nil {
		err = f.convictOwn(proof)
	}
	if err != nil {
		f.Log.Debug("cannot take in headers just now", "error", err)
		return 0, nil
	}
	fresh := look(f, func() []chain.Header { return f.newAmong(headers) })
	if len(fresh) > 0 && f.DB.Write(func(b *chaindb.Batch) error {
		for _, header := range fresh {
			b.PutEntry(chaindb.Entry{Header: header, Received: time.Now()})
		}
		b.Lazily = true // peers have them too
		return nil
	}) != nil {
		fresh = nil
	}
	f.change(func() { f.show(headers, fresh, quietFor) })
	return len(fresh), nil
}

// contradiction returns the lowest proof that the headers give, on their own or
// against their neighbours.
func (f *Follower) contradiction(headers []chain.Header) (*fraudproof.Proof, error) {
	var lowest *fraudproof.Proof
	note := func(proof *fraudproof.Proof) {
		if proof != nil && (lowest == nil || proof.Header().Height < lowest.Header().Height) {
			lowest = proof
		}
	}
	for i, header := range headers {
		note(fraudproof.AgainstHeader(f.Chain, header))
		if i > 0 {
			note(fraudproof.AgainstHeaders(headers[i-1], header))
		}
		for height := header.Height - 1; height <= header.Height+1; height++ {
			neighbour, err := f.entry(height)
			if err == nil {
				note(fraudproof.AgainstHeaders(neighbour.Header, header))
			} else if !errors.Is(err, ErrNotReached) && !errors.Is(err, ErrPruned) {
				return nil, err
			}
		}
	}
	return lowest, nil
}

// newAmong needs mu.
func (f *Follower) newAmong(headers []chain.Header) (fresh []chain.Header) {
	for _, h := range headers {
		follows := f.known.Has(h.Height-1) || len(fresh) > 0 && fresh[len(fresh)-1].Height+1 == h.Height
		isolated := !follows && !f.known.Has(h.Height+1) && h.Height != f.progress.Next()
		if !f.known.Has(h.Height) && h.Height >= f.progress.Floor && !premature(h) && (!isolated || len(f.known) < maxGaps) {
			fresh = append(fresh, h)
		}
	}
	return fresh
}

func premature(h chain.Header) bool { return h.Time > uint64(time.Now().Add(clockDrift).UnixMilli()) }

// show needs mu.
func (f *Follower) show(headers, fresh []chain.Header, quietFor time.Duration) {
	for _, header := range fresh {
		if f.progress.Anchor == 0 || header.Height > 1 && !f.known.Has(header.Height-1) {
			f.needsSync.Notify()
		}
		f.known.Add(header.Height, header.Height)
		f.noteStart(header, time.Now())
		f.quiet[header.Height] = header
		if quietFor > 0 && len(f.quiet) <= maxQuiet {
			time.AfterFunc(quietFor, func() { f.change(func() { f.release(header.Height) }) })
		} else {
			f.release(header.Height)
		}
	}
	for _, header := range headers {
		if f.claimed = max(f.claimed, header.Height); quietFor == 0 {
			f.release(header.Height)
		}
	}
}

// release ends a header's quiet: it is served, and its block sought. It needs mu.
func (f *Follower) release(height uint64) {
	header, ok := f.quiet[height]
	if !ok {
		return
	}
	delete(f.quiet, height)
	if height > f.headHeight() {
		f.head = &header
	}
	if !f.available.Has(height) {
		f.untried.Add(height, height)
	}
	f.emit("header", height)
}

// hearProof takes in a peer's proof, and reports whether it is the lowest yet.
// An error means that the peer lied.
func (f *Follower) hearProof(proof *fraudproof.Proof) (lowest bool, err error) {
	header := proof.Header()
	if header.Chain != f.Chain.ID {
		return false, errors.New("it sent a fraud proof about another chain")
	}
	if f.Deaf || look(f, func() bool { return f.convicted(header.Height) }) {
		return false, nil
	}
	fraud, err := proof.Check(f.Chain.Network)
	if err != nil {
		return false, errors.Join(errors.New("its fraud proof does not hold"), err)
	}
	lowest = f.convict(proof, fraud)
	_, err = f.admit([]chain.Header{header}, 0)
	return lowest, err
}

// convictOwn convicts on a proof that this node built, and tells the network.
func (f *Follower) convictOwn(proof *fraudproof.Proof) error {
	if look(f, func() bool { return f.convicted(proof.Header().Height) }) {
		return nil
	}
	fraud, err := proof.Check(f.Chain.Network) // peers drop a node whose proof fails
	if err == nil && f.convict(proof, fraud) && f.proofRelays.Allow() {
		f.gossip(f.fraudTopic.Publish, proof.Bytes())
	}
	return err
}

func (f *Follower) convict(proof *fraudproof.Proof, fraud fraudproof.Fraud) (lowest bool) {
	f.convicting.Lock()
	defer f.convicting.Unlock()
	if look(f, func() bool { return f.convicted(fraud.Height) }) {
		return false
	}
	// A full disk is no reason to believe a block; peers will tell a restarted
	// node again.
	_ = f.DB.Write(func(b *chaindb.Batch) error { b.PutProof(proof.Bytes()); return nil })
	f.change(func() {
		f.proof, f.fraud = proof, fraud
		f.Events.Publish(api.Event{Type: "fraud", Chain: f.Chain.Name, Height: fraud.Height, Status: api.Invalid, Reason: fraud.Reason})
		for height, n := f.known.From(fraud.Height), 0; height > 0 && n < maxBurst; height, n = f.known.From(height+1), n+1 {
			f.emit("status", height)
		}
	})
	f.Metrics.Proofs.Inc()
	f.Log.Warn("fraud: this block and all later ones are invalid", "height", fraud.Height, "reason", fraud.Reason)
	return true
}

func (f *Follower) gossip(publish func(context.Context, []byte) error, data []byte) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if err := publish(ctx, data); err != nil {
		f.Log.Debug("cannot gossip; peers will have to pull", "error", err)
	}
}
