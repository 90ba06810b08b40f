package model

import (
	"fmt"
	"time"
)

// farHeight is a height that no chain reaches.
const farHeight = 1 << 50

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// block is a signed header, with the truth about it.
type block struct {
	height  uint64
	parent  *block
	dated   time.Time     // the time in the header
	signed  time.Duration // when it really was
	invalid bool

	withheld *event
	// stored is the honest nodes that hold the header, and served those that can
	// give the data.
	stored, served group
}

// at returns the block's ancestor at a height, or nil.
func (b *block) at(height uint64) *block {
	for b != nil && b.height > height {
		b = b.parent
	}
	if b == nil || b.height != height {
		return nil
	}
	return b
}

// world plays one schedule.
type world struct {
	*schedule
	fault fault
	trace func(format string, args ...any)

	now     time.Duration
	changed time.Duration // when an event last began or ended
	calm    time.Duration // when the last one does
	nodes   [places]node
	running group

	chain       []*block // the producer's, by height
	nextBlock   time.Duration
	longestGap  time.Duration // between the times of two of its blocks
	nextInvalid bool
	withholding *event
	forged      map[*event]*block

	// honest says that nobody lies, and keyIsSafe that the producer signs nothing wrong.
	honest, keyIsSafe bool
	// misdated says that the producer had no way to know that its clock was wrong.
	misdated bool
	met      situations
	failure  *failure
}

type failure struct {
	property string
	text     string
}

func (w *world) fail(property string, n *node, format string, args ...any) {
	if w.failure == nil {
		w.failure = &failure{property, fmt.Sprintf("%s fails at %s: %s %s", property, seconds(w.now), names[n.id], fmt.Sprintf(format, args...))}
	}
}

// play runs a schedule, and then a calm in which all nodes should recover. It
// reuses the world's memory.
func (w *world) play(s *schedule) *failure {
	w.reset(s)
	for end := w.calm + w.recovery(); w.failure == nil; w.now += w.tick {
		w.applyEvents()
		for turn := range places {
			// The order changes, so that no node always hears the news first.
			i := (turn + id(w.now/w.tick)*id(w.luck)) % places
			if (w.running &^ liars).has(i) {
				w.nodes[i].step()
			}
		}
		for i := range (w.cast &^ liars).all() {
			w.nodes[i].witness()
		}
		if w.now >= end || w.now > w.calm && w.recovered() {
			w.judgeEnd()
			break
		}
	}
	return w.failure
}

func (w *world) reset(s *schedule) {
	nodes := &w.nodes
	var entries [places][]entry
	for i := range nodes {
		entries[i] = nodes[i].entries[:0]
	}
	*w = world{schedule: s, fault: w.fault, trace: w.trace, chain: append(w.chain[:0], nil), honest: s.cast&liars == 0, keyIsSafe: true}
	for _, e := range s.events {
		w.calm = max(w.calm, e.at+e.lasts)
		w.honest, w.keyIsSafe = w.honest && e.act < offersHead, w.keyIsSafe && e.act < signsInvalid
	}
	for i := range places {
		n := &nodes[i]
		n.w, n.id, n.member, n.entries = w, i, s.members[i], entries[i]
		if s.cast.has(i) {
			w.calm = max(w.calm, n.joins)
		}
	}
}

// condition is what the events that hold at present do to a node.
type condition struct {
	off, frozen, asleep bool
	cut                 group
	skew                time.Duration
	lies                [acts]*event
}

func (w *world) applyEvents() {
	changes := w.now == 0
	for i := range w.events {
		e := &w.events[i]
		changes = changes || e.at == w.now || e.at+e.lasts == w.now
	}
	for i := range w.cast.all() {
		changes = changes || w.nodes[i].joins == w.now
	}
	if !changes {
		return
	}
	w.changed, w.running = w.now, 0
	var conditions [places]condition
	for i := range w.events {
		if e := &w.events[i]; e.holdsAt(w.now) {
			w.apply(e, &conditions)
		}
	}
	var connectable group
	for i := range w.cast.all() {
		n, c := &w.nodes[i], &conditions[i]
		c.off = c.off || w.now < n.joins
		if n.enter(c); !c.off && !c.asleep {
			connectable |= i.alone()
			if !c.frozen {
				w.running |= i.alone()
			}
		}
	}
	for i := range w.cast.all() {
		n := &w.nodes[i]
		if n.connected, n.reach = 0, 0; w.running.has(i) {
			n.connected = connectable &^ n.cut &^ i.alone()
			n.reach = n.connected & w.running
		}
	}
}

func (w *world) apply(e *event, conditions *[places]condition) {
	n, c := &w.nodes[e.who], &conditions[e.who]
	switch e.act {
	case isOff:
		c.off = true
	case isFrozen:
		c.frozen = true
	case sleeps:
		c.asleep = true
	case isCutFrom:
		c.cut |= e.whom
		for i := range e.whom.all() {
			conditions[i].cut |= e.who.alone()
		}
	case clockIsOff:
		c.skew = e.by
	default:
		c.lies[e.act] = e
	}
	if e.at != w.now {
		return
	}
	switch e.act {
	case isWiped:
		n.wipe()
	case addsPeer:
		n.peers |= e.whom
		n.stop()
	case trustsHead:
		n.trust = w.head()
		n.stop()
	case signsInvalid:
		w.nextInvalid = true
	case withholds:
		w.withholding = e
	case showsFarHeader, showsFork, showsInvalidFork:
		w.forge(e)
	}
}

func (w *world) head() *block { return w.chain[len(w.chain)-1] }

func (w *world) wall() time.Time { return epoch.Add(w.now) }

// child signs a block. Times go up along a chain, whatever the clock says.
func (w *world) child(parent *block, dated time.Time) *block {
	b := &block{height: 1, parent: parent, dated: dated, signed: w.now}
	if parent != nil {
		if b.height = parent.height + 1; !dated.After(parent.dated) {
			b.dated = parent.dated.Add(time.Millisecond)
		}
	}
	return b
}

// produce signs the next block, and gossips its header.
func (w *world) produce(dated time.Time) {
	p := &w.nodes[producer]
	if e := p.lies[postdates]; e != nil {
		dated = dated.Add(e.by)
	} else if p.lies[backdates] != nil {
		dated = epoch.Add(-time.Hour)
	}
	b := w.child(w.head(), dated)
	if b.parent != nil {
		w.longestGap = max(w.longestGap, b.dated.Sub(b.parent.dated))
	}
	b.invalid, b.withheld = w.nextInvalid, w.withholding
	w.chain, w.nextBlock, w.nextInvalid, w.withholding = append(w.chain, b), w.now+w.blockTime, false, nil
	p.store(b)
	p.obtained(b)
	if p.Anchor, p.Next = 1, b.height+1; b.height == 1 {
		p.refreshOffer(p.facts())
	}
	for told, tell := producer.alone(), p.reach&^liars; tell != 0; tell &^= told {
		i := tell.nth(0)
		if told |= i.alone(); w.nodes[i].admit(b) {
			tell |= w.nodes[i].reach &^ liars
		}
	}
}

// forge signs what a liar is to show. A fork begins at its victim's next block.
func (w *world) forge(e *event) {
	if w.forged == nil {
		w.forged = map[*event]*block{}
	}
	if e.act == showsFarHeader {
		far := &block{height: farHeight, dated: w.wall().Add(e.by), signed: w.now}
		if e.blocks > 0 {
			far.height = uint64(len(w.chain) + e.blocks)
		}
		w.forged[e] = far
		return
	}
	first := min(max(w.nodes[e.whom.nth(0)].Next, 1), uint64(len(w.chain)))
	tip := w.chain[first-1]
	for n := range e.blocks {
		dated := w.wall()
		if twin := first + uint64(n); twin < uint64(len(w.chain)) && w.luck%2 == 0 {
			dated = w.chain[twin].dated
		}
		tip = w.child(tip, dated)
		tip.invalid = n == 0 && e.act == showsInvalidFork
	}
	w.forged[e] = tip
}

// obtainable reports whether a node can sample or rebuild a block now.
func (w *world) obtainable(b *block, n *node) bool {
	if b.served&n.reach&fulls != 0 {
		return true
	}
	if w.withheldFrom(b, n) {
		return false
	}
	if b.served&n.reach != 0 {
		return true
	}
	for i := range (n.reach & liars).all() {
		if w.nodes[i].story(n, b.height) == b {
			return true
		}
	}
	// Accomplices let a full node have a fork's data, so that S2 is put to the test.
	return n.reach&liars != 0 && w.luck%4 < 2 && !w.onChain(b) && b.height < farHeight && (b.parent != nil || b.height == 1)
}

func (w *world) withheldFrom(b *block, n *node) bool {
	return b.withheld != nil && b.withheld.whom.has(n.id) && b.withheld.holdsAt(w.now)
}

func (w *world) onChain(b *block) bool {
	return b.height < uint64(len(w.chain)) && w.chain[b.height] == b
}
