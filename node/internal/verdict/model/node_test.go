package model

import (
	"math"
	"time"

	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// blocksPerTick bounds what a node downloads and runs, so that catching up takes time.
const blocksPerTick = 6

type node struct {
	w  *world
	id id
	member
	trust *block
	condition
	// A frozen peer is connected, but not within reach.
	connected, reach group

	home
	process
	truth
}

// home is what outlasts a restart.
type home struct {
	verdict.Records
	entries    []entry // by height
	far        entry
	floor      uint64
	stripped   uint64
	hasLedger  bool
	acquainted group
	memory     verdict.Memory
	lastOffer  uint64
}

type entry struct {
	block               *block
	received, available time.Time
	arrived             time.Duration // by the true clock
	sought              time.Duration // since when this process has tried to download it, or 0
}

// process is what does not.
type process struct {
	up       bool
	steady   time.Duration
	rounds   int
	claimed  uint64            // the highest header that it refused
	lonely   time.Duration     // when it last had no peer
	asked    []verdict.Peer    // in the last round
	unasked  []verdict.Peer    // the named peers, for facts between rounds
	pins     [places][2]*block // the headers in each named peer's last status, stored or not
	obstacle verdict.Reason
	presence verdict.Presence
	waits    verdict.Waits
	clock    verdict.Clock
	given    verdict.Facts

	offering  uint64
	offeredAt time.Duration
}

func (n *node) named() group { return n.peers | n.verifiers }

func (n *node) stop() {
	if n.up {
		n.memory, n.process = n.presence.Memory, process{}
	}
}

func (n *node) wipe() {
	n.stop()
	for _, e := range append(n.entries, n.far) {
		if e.block != nil {
			e.block.stored &^= n.id.alone()
			e.block.served &^= n.id.alone()
		}
	}
	n.home, n.truth, n.trust = home{}, truth{}, nil
	n.enter(&n.condition)
}

// enter puts the node into a condition, and starts or stops it as that asks.
func (n *node) enter(c *condition) {
	if c.skew != n.skew {
		n.noteClockStep()
	}
	if n.condition = *c; c.off {
		n.stop()
		return
	}
	if !n.up {
		n.up, n.presence.Memory, n.Early.Height, n.Early.Signed, n.Block = true, n.memory, 0, time.Time{}, n.times
		n.given.Rules = verdict.Rules{
			Role: roleOf(n.id), FraudWindow: n.w.window, Retention: n.w.retention, Deadline: n.w.deadline, Archive: n.archive, Quorum: n.quorum,
		}
		if n.trust != nil {
			n.given.Trust = n.trust.height
		}
		for i := range n.entries {
			n.entries[i].sought = 0
		}
		n.noteStart()
		n.unasked = n.ask(0, 0, nil)
		n.refreshOffer(n.facts())
	}
}

func (n *node) wall() time.Time { return epoch.Add(n.w.now + n.skew) }

func (n *node) facts() *verdict.Facts { return n.factsWith(n.unasked) }

func (n *node) factsWith(peers []verdict.Peer) *verdict.Facts {
	f := &n.given
	f.Records, f.Peers, f.Obstacle, f.Presence = n.Records, peers, n.obstacle, &n.presence
	f.Now = verdict.Time{Wall: n.wall(), Steady: n.steady}
	f.Connected = n.connected != 0
	f.LookedAround = f.Connected && n.steady-n.lonely > n.w.tick
	if n.w.fault.facts != nil {
		n.w.fault.facts(n, f)
	}
	return f
}

func (n *node) entry(height uint64) *entry {
	if height == farHeight {
		return &n.far
	}
	for height >= uint64(len(n.entries)) {
		n.entries = append(n.entries, entry{})
	}
	return &n.entries[height]
}

func (n *node) header(height uint64) *block {
	switch {
	case height < uint64(len(n.entries)):
		return n.entries[height].block
	case height == farHeight:
		return n.far.block
	}
	return nil
}

// times also moves stamps that lie in the future to now.
func (n *node) times(height uint64) (verdict.Block, bool) {
	e := n.entry(height)
	if e.block == nil {
		return verdict.Block{}, false
	}
	if n.stepped {
		for _, stamp := range []*time.Time{&e.received, &e.available} {
			if stamp.After(n.wall()) {
				*stamp = n.wall()
			}
		}
	}
	return verdict.Block{Signed: e.block.dated, Received: e.received, Available: e.available}, true
}

// admit takes in a header, and reports whether the node now holds that very one.
func (n *node) admit(b *block) bool {
	switch {
	case b.stored.has(n.id):
		return true
	case b.height < n.floor || n.id == producer:
		return false
	}
	n.compare(b, n.header(b.height-1), n.header(b.height), n.header(b.height+1))
	for i := range n.named().all() {
		n.compare(b, n.pins[i][:]...)
	}
	if b.dated.Sub(n.wall()) > verdict.ClockDrift {
		n.claimed = max(n.claimed, b.height)
		if n.refused = n.w.now; b.height < n.Early.Height || n.Known.Has(n.Early.Height) || n.Early.Signed.Sub(n.wall()) <= verdict.ClockDrift {
			n.Early.Height, n.Early.Signed = b.height, b.dated
		}
		return false
	}
	if n.header(b.height) == nil {
		n.store(b)
	}
	return b.stored.has(n.id)
}

// compare convicts the producer if a header contradicts any of the others.
func (n *node) compare(b *block, others ...*block) {
	for _, other := range others {
		switch {
		case other == nil || other == b:
		case other.height == b.height, other.height+1 == b.height && other != b.parent:
			n.convict(b.height)
		case other.height == b.height+1 && other.parent != b:
			n.convict(other.height)
		}
	}
}

func (n *node) store(b *block) {
	*n.entry(b.height) = entry{block: b, received: n.wall(), arrived: n.w.now}
	b.stored |= n.id.alone()
	n.Known.Add(b.height, b.height)
	n.newsAt = n.w.now
}

func (n *node) obtained(b *block) {
	n.entry(b.height).available = n.wall()
	n.Available.Add(b.height, b.height)
	if n.Unavailable.Has(b.height) {
		n.Unavailable.Remove(b.height, b.height)
	}
	if !lights.has(n.id) {
		b.served |= n.id.alone()
	}
}

// convict leaves out a dishonest producer, which goes on regardless.
func (n *node) convict(height uint64) {
	if n.id != producer && (n.Convicted == 0 || height < n.Convicted) {
		n.Convicted = height
		n.judgeConviction()
	}
}

// step is one tick of a running node.
func (n *node) step() {
	if n.connected == 0 {
		n.lonely = n.steady
	}
	n.sync()
	switch {
	case n.id == producer:
		n.sign()
	case n.Anchor == 0:
	case lights.has(n.id):
		n.download()
		n.acceptRipe()
	default:
		n.download()
		n.execute()
	}
	if n.rounds%2 == 0 {
		n.prune()
	}
}

func (n *node) sync() {
	unsettled, mayMove := verdict.Unsettled(n.facts())
	all := unsettled || n.rounds%10 == 0
	n.rounds++
	whom := n.fullNodes()
	if !all {
		if whom = 0; n.connected != 0 {
			whom = n.connected.nth((n.rounds + n.w.luck*(n.rounds/3)) % n.connected.count()).alone()
		}
	} else if mayMove || !lights.has(n.id) || whom&(n.connected|n.named()) == 0 {
		whom |= producer.alone() | n.named() | lights*group(n.w.luck%2) // light nodes may be custodians
	}
	if n.poll(whom, math.MaxUint64); n.id == producer {
		return
	}
	if all {
		n.chooseAnchor()
	}
	n.fillGaps()
}

func (n *node) chooseAnchor() {
	if _, mayMove := verdict.Unsettled(n.facts()); mayMove {
		for i := range n.asked {
			if p := &n.asked[i]; p.Offer >= n.Next && p.Offer <= p.Head {
				n.pull(p.Offer)
			}
			if p := &n.asked[i]; n.archive && p.Oldest >= n.Next {
				n.pull(p.Oldest)
			}
		}
		if n.trust != nil && n.trust.stored&n.reach != 0 {
			n.admit(n.trust)
		}
	}
	if anchor := n.w.fault.anchor(n, verdict.Anchor(n.factsWith(n.asked))); anchor > 0 {
		n.judgeAnchor(anchor)
		n.Anchor, n.Next, n.floor, n.hasLedger = anchor, anchor, max(n.floor, anchor), anchor == 1
		n.refreshOffer(n.facts())
	}
}

func (n *node) fillGaps() {
	if n.Anchor == 0 {
		return
	}
	last := min(max(n.Known.Max(), n.claimed+1), uint64(len(n.w.chain))+40)
	for height := n.Known.FirstMissing(n.Next); height < last; height = n.Known.FirstMissing(height + 1) {
		n.pull(height)
	}
}

func (n *node) sign() {
	if n.w.now < n.w.nextBlock {
		return
	}
	var parent time.Time
	if head := n.w.head(); head != nil {
		parent = head.dated
	}
	var dated time.Time
	dated, n.obstacle = n.clock.Read(n.facts().Now, parent)
	if n.w.fault.signsWallClock {
		dated = n.wall()
	}
	n.judgeDate(dated)
	n.w.produce(dated)
}

func (n *node) download() {
	budget := blocksPerTick
	for height := n.Available.FirstMissing(n.Next); height < uint64(len(n.entries)) && budget > 0; height++ {
		e := &n.entries[height]
		switch {
		case e.block == nil || !e.available.IsZero():
		case n.Convicted > 0 && height >= n.Convicted:
			return
		case n.w.obtainable(e.block, n):
			n.obtained(e.block)
			budget--
		case e.sought == 0:
			e.sought = n.steady + 1
		case n.steady+1-e.sought >= n.w.deadline && !n.Unavailable.Has(height):
			n.Unavailable.Add(height, height)
			n.noteTimeout(e.block)
			n.presence.NoteOwed(n.facts())
		}
	}
}

func (n *node) acceptRipe() {
	ripe := n.waits.Ripen(n.facts())
	for _, height := range ripe.Stale {
		n.entry(height).available, n.entry(height).sought = time.Time{}, 0
		n.Available.Remove(height, height)
		n.w.met.note(sampledAgain)
	}
	if ripe.UpTo == 0 {
		n.obstacle = ripe.Why
		return
	}
	decision := n.waits.Decide(n.poll(n.fullNodes(), n.Linked()), ripe.UpTo)
	for i := range (n.reach & fulls).all() {
		for _, name := range decision.Show {
			for height := n.Next; name == names[i] && height <= ripe.UpTo; height++ {
				n.w.nodes[i].admit(n.header(height))
			}
		}
	}
	for n.obstacle = decision.Why; n.Next <= decision.UpTo && n.w.failure == nil; n.Next++ {
		n.judgeAcceptance(n.header(n.Next))
	}
}

func (n *node) execute() {
	for range blocksPerTick {
		b := n.header(n.Next)
		if !n.Available.Has(n.Next) || n.Convicted > 0 && n.Next >= n.Convicted {
			return
		}
		if n.obstacle = verdict.MayRun(n.facts()); n.obstacle.Kind != verdict.Advancing {
			return
		}
		if n.hasLedger = n.hasLedger || n.ledgerOffered(b); !n.hasLedger {
			n.obstacle = verdict.Reason{Kind: verdict.CannotRun, Height: n.Next}
			return
		}
		if b.invalid {
			n.convict(b.height)
			return
		}
		n.judgeAcceptance(b)
		n.Next++
	}
}

// ledgerOffered reports whether a peer can give the ledger from before a block.
func (n *node) ledgerOffered(b *block) bool {
	for i := range (n.reach &^ lights).all() {
		if p := &n.w.nodes[i]; liars.has(i) || b.stored.has(i) && p.hasLedger && p.Anchor <= b.height && b.height <= p.Next || i == producer && b.stored.has(i) {
			return true
		}
	}
	return false
}

func (n *node) prune() {
	f := n.facts()
	prunable, strippable := verdict.Prunable(f), verdict.Strippable(f, n.stripped)
	for height := n.Known.From(max(n.stripped, n.Next)); height > 0 && height < strippable; height = n.Known.From(height + 1) {
		n.header(height).served &^= n.id.alone()
	}
	n.stripped = max(n.stripped, strippable)
	if prunable == 0 {
		return
	}
	for height := n.Known.From(1); height > 0 && height < prunable; height = n.Known.From(height + 1) {
		b := n.header(height)
		n.judgePruning(b)
		b.stored, b.served = b.stored&^n.id.alone(), b.served&^n.id.alone()
		*n.entry(height) = entry{}
	}
	n.floor = max(n.floor, prunable)
	n.Known.Remove(1, prunable-1)
	n.Available.Remove(1, prunable-1)
	n.Unavailable.Remove(1, prunable-1)
}
