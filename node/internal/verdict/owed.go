package verdict

import "time"

// NoteOwed notes the blocks that the node is waiting for in vain. Call it also
// when a block turns unavailable, so that no stop comes between.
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
	// A block is not withheld if it is the node's own link that has failed.
	if lately := min(leastAbsence, f.Deadline) / 2; !p.returned || p.silence(f) > lately || f.Now.Steady-p.back.Steady < f.patience()/2 {
		return
	}
	for _, span := range f.Unavailable {
		if span.Last >= f.Next && p.due(f, span.Last) {
			p.Owed.Add(lowest(max(span.First, f.Next, 1), span.Last, func(height uint64) bool { return p.due(f, height) }), span.Last)
		}
	}
	// That no full node runs a block from the node's absence is no sign of withholding.
	if p.stuckFor(f)-p.silence(f) >= f.patience() && (!p.Missed.Has(f.Next) || !f.Available.Has(f.Next) && p.due(f, f.Next)) {
		p.Owed.Add(f.Next, f.Next)
	}
}

// due reports whether honest peers would still have a block. The time in its
// header alone never says no, since the producer may have backdated it.
func (p *Presence) due(f *Facts, height uint64) bool {
	if !p.Missed.Has(height) || f.Now.Wall.Sub(p.Left) < f.Retention {
		return true
	}
	if !f.Known.Has(height) {
		height-- // it was signed after its parent
	}
	return f.Now.Wall.Sub(f.signed(height)) < f.Retention
}

// stuck reports whether the next block exists, and waits for more than time.
func (f *Facts) stuck() bool {
	if f.Next == 0 || f.Next > f.Known.Max() || f.Convicted > 0 {
		return false
	}
	return !f.Available.Has(f.Next) || f.obstacle().Kind.level() == Stalled
}

// obstacle leaves out what was said of an earlier block.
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
