package verdict

import "time"

// NoteOwed records the blocks that the node is waiting for in vain.
// [Presence.Observe] calls it in every round. Call it also as soon as a block turns
// unavailable, so that the node remembers the block even if it stops before the next
// round.
func (p *Presence) NoteOwed(f *Facts) {
	p.Owed.Remove(1, max(f.Next, 1)-1)
	if p.next != f.Next || !f.Available.Has(f.Next) {
		p.next, p.nextSince = f.Next, f.Now.Steady
	}
	if !f.stuck() {
		p.stuckOn = 0
	} else if p.stuckOn != f.Next {
		p.stuckOn, p.stuckSince = f.Next, f.Now.Steady
	}
	// If peers have not answered lately, the fault may lie with the node's own link. A
	// missing block is then no sign of withholding.
	if lately := min(leastAbsence, f.Deadline) / 2; !p.returned || p.silence(f) > lately || p.heard-p.back.Steady < f.patience()/2 {
		return
	}
	for _, span := range f.Unavailable {
		if span.Last >= f.Next && p.due(f, span.Last) {
			p.Owed.Add(lowest(max(span.First, f.Next, 1), span.Last, func(height uint64) bool { return p.due(f, height) }), span.Last)
		}
	}
	// The next block is owed once it has been stuck for long enough. For a missed
	// block that holds only if its data is lacking, and peers should still have it. If
	// full nodes merely do not run a missed block, that is no sign of withholding.
	if p.stuckFor(f)-p.silence(f) >= f.patience() && (!p.Missed.Has(f.Next) || !f.Available.Has(f.Next) && p.due(f, f.Next)) {
		p.Owed.Add(f.Next, f.Next)
	}
}

// due reports whether honest peers should still have a block. An old time in the
// header is not enough to say no, since the producer may have backdated it. The node
// must also have missed the block, and have left a whole retention ago.
func (p *Presence) due(f *Facts, height uint64) bool {
	if !p.Missed.Has(height) || f.Now.Wall.Sub(p.Left) < f.Retention {
		return true
	}
	if !f.Known.Has(height) {
		height-- // it was signed after its parent
	}
	return f.Now.Wall.Sub(f.signed(height)) < f.Retention
}

// stuck reports whether the next block exists, and needs more than the end of a
// wait: its data is lacking, or something stalls it.
func (f *Facts) stuck() bool {
	if f.Next == 0 || f.Next > f.Known.Max() || f.Convicted > 0 {
		return false
	}
	return !f.Available.Has(f.Next) || f.obstacle().Kind.level() == Stalled
}

// obstacle returns the obstacle if it is about the next block, and else the zero
// Reason.
func (f *Facts) obstacle() Reason {
	if f.Obstacle.Height != f.Next {
		return Reason{}
	}
	return f.Obstacle
}

func (p *Presence) stuckFor(f *Facts) time.Duration {
	if p.stuckOn == 0 || p.stuckOn != f.Next || !f.stuck() {
		return 0
	}
	return f.Now.Steady - p.stuckSince
}
