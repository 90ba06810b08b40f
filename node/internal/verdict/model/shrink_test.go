package model

import (
	"iter"
	"slices"
	"time"
)

// shrink returns a schedule that breaks the same property, and of which no part
// can be left out or shortened.
func (w *world) shrink(s *schedule) (*schedule, *failure) {
	found := w.play(s)
	for again := true; again; {
		again = false
		for simpler := range s.simpler() {
			if f := w.play(simpler); f != nil && f.property == found.property {
				s, found, again = simpler, f, true
				break
			}
		}
	}
	return s, found
}

// simpler yields the schedules that are one step simpler, the boldest steps first.
func (s *schedule) simpler() iter.Seq[*schedule] {
	return func(yield func(*schedule) bool) {
		var changes []func(*schedule)
		for i := range s.events {
			changes = append(changes, func(c *schedule) { c.events = slices.Delete(c.events, i, i+1) })
		}
		for i := range (s.cast &^ producer.alone()).all() {
			changes = append(changes, func(c *schedule) { c.drop(i) })
		}
		for i := range s.cast.all() {
			changes = append(changes,
				func(c *schedule) { c.members[i].archive = false },
				func(c *schedule) { c.members[i].old = false },
				func(c *schedule) { c.members[i].verifiers, c.members[i].quorum = 0, 0 },
				func(c *schedule) { c.members[i].joins = 0 },
				func(c *schedule) { c.shorten(&c.members[i].joins, c.tick) })
			for j := range s.members[i].peers.all() {
				changes = append(changes, func(c *schedule) { c.members[i].peers &^= j.alone() })
			}
		}
		for i, e := range s.events {
			changes = append(changes,
				func(c *schedule) { c.shorten(&c.events[i].lasts, e.lasts/2) },
				func(c *schedule) { c.shorten(&c.events[i].at, e.at/2) },
				func(c *schedule) { c.shorten(&c.events[i].lasts, c.tick) },
				func(c *schedule) { c.shorten(&c.events[i].at, c.tick) },
				func(c *schedule) { c.events[i].blocks = min(e.blocks, e.blocks/2+1) })
		}
		changes = append(changes, func(c *schedule) { c.luck = 0 })
		text := s.String()
		for _, change := range changes {
			c := s.clone()
			if change(c); c.String() != text && !yield(c) {
				return
			}
		}
	}
}

func (s *schedule) shorten(d *time.Duration, by time.Duration) {
	if by = by / s.tick * s.tick; *d > by {
		*d -= by
	}
}

func (s *schedule) drop(i id) {
	s.cast &^= i.alone()
	for j := range s.members {
		m := &s.members[j]
		m.peers, m.verifiers = m.peers&s.cast, m.verifiers&s.cast
		m.quorum = min(m.quorum, m.verifiers.count())
	}
	s.events = slices.DeleteFunc(s.events, func(e event) bool { return e.who == i || e.whom == i.alone() })
	for j := range s.events {
		s.events[j].whom &= s.cast
	}
}
