package flow

import (
	"slices"
	"time"
)

// An acknowledgement is a peer's word that it has received what was sent. The sender
// cannot check when the bytes really arrived: a liar can answer while they are still
// in a buffer, which makes the link look faster than it is.
type acknowledgement struct {
	record
	peer string
}

// Acknowledge ends a transfer whose peer says that it has all the bytes. The link
// learns from acknowledgements only once most of the peers that it is sending to
// have given one. It then counts no transfer as quicker than the median peer's.
func (t *Transfer) Acknowledge(peer string) {
	l := t.link
	l.mu.Lock()
	defer l.mu.Unlock()
	l.carried(t.spec.Size-t.moved, t.began)
	t.end()
	l.hearsay = append(l.hearsay, acknowledgement{t.record(t.spec.Size), peer})
	l.weighHearsay()
}

// weighHearsay learns from the acknowledgements so far, if more peers have given one
// than there are transfers still undecided. The caller holds mu.
func (l *Link) weighHearsay() {
	if len(l.hearsay) == 0 {
		return
	}
	slowest := map[string]time.Duration{}
	for _, a := range l.hearsay {
		slowest[a.peer] = max(slowest[a.peer], a.took())
	}
	undecided := 0
	for _, t := range l.running {
		if (t.standing == prompt || t.standing == doubted && t.greeted) && !t.began.After(l.hearsay[0].ended) {
			undecided++
		}
	}
	if len(slowest) <= undecided && len(l.hearsay) < mostRecords {
		return
	}
	var times []time.Duration
	for _, took := range slowest {
		times = append(times, took)
	}
	slices.Sort(times) // the undecided transfers count as slower than all of these
	least, heard := times[min((len(times)+undecided)/2, len(times)-1)], slices.Clone(l.hearsay)
	l.hearsay = l.hearsay[:0]
	for _, a := range heard {
		a.ended = later(a.ended, a.began.Add(least))
		l.learn(a.record)
	}
}
