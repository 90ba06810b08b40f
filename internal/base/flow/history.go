package flow

import (
	"slices"
	"time"
)

const (
	// The window is what the link carries in a time called the horizon. The horizon is
	// twice the time of the quickest transfer, within these bounds. A longer one would
	// hold up everything else that uses the link. A shorter one would leave the link
	// idle between answers.
	leastHorizon = 1500 * time.Millisecond
	mostHorizon  = 3 * time.Second
	mostWindow   = 1 << 30
	// A short burst says little about a long one, so the window is at most growth
	// times the most that has been in flight.
	growth = 4

	// A transfer is compared with this many of the latest records. Older records still
	// count towards the throughput until they expire.
	compared       = 32
	recordLifetime = 10 * time.Second
	mostRecords    = 2048
	// Up to latencyBound bytes, a transfer's time is mostly that of its round trips.
	latencyBound = 64 << 10
)

// A record is a transfer that has ended well.
type record struct {
	began, ended time.Time
	bytes        int
	overtaken    bool
	rate         float64 // of the whole link, while it ran
}

func (r record) took() time.Duration { return max(r.ended.Sub(r.began), time.Millisecond) }

// history is what a link has learned.
type history struct {
	firstWindow int
	records     []record
	rate        float64 // bytes a second; the most that has been seen lately
	slowed      bool    // whether a full link set that rate, and not a lack of work
	peak        float64 // the most bytes that were in flight together
	quickest    time.Duration
}

func (h *history) horizon() time.Duration { return min(max(2*h.quickest, leastHorizon), mostHorizon) }

func (h *history) window() int {
	least := h.firstWindow
	if h.slowed {
		least /= 2
	}
	return max(int(min(h.rate*h.horizon().Seconds(), growth*h.peak, mostWindow)), least)
}

func (h *history) add(r record) {
	for len(h.records) >= mostRecords || len(h.records) > compared && time.Since(h.records[0].ended) > recordLifetime+r.took() {
		h.records = h.records[1:]
	}
	delivered, best := float64(r.bytes), 0.0
	for _, other := range h.records {
		if other.ended.After(r.began) && !other.ended.After(r.ended) {
			delivered += float64(other.bytes) * min(1, float64(r.took())/float64(other.took()))
		}
		if other.ended.After(r.began.Add(-h.horizon())) {
			best = max(best, other.rate)
		}
	}
	r.rate = delivered / r.took().Seconds()
	h.records = append(h.records, r)
	if h.quickest == 0 || r.took() < h.quickest {
		h.quickest = r.took()
	}
	// A low rate may only mean that there was little to move. So it lowers the
	// throughput only if the transfer took longer than the horizon, and was not
	// overtaken.
	if r.took() > h.horizon() && !r.overtaken && delivered >= SlowestRate {
		h.rate, h.slowed = max(best, r.rate), true
	}
	h.rate, h.peak = max(h.rate, r.rate), max(h.peak, delivered)
}

// forget discards the throughput, for a link that may have become slower.
func (h *history) forget() { h.rate, h.peak, h.slowed = 0, 0, false }

// usual returns the median time that the latest transfers would have taken for so
// many bytes. If some of them ended after since, it uses only those. The second
// result is their number.
func (h *history) usual(bytes int, since time.Time) (took time.Duration, witnesses int) {
	var all, recent []time.Duration
	for _, r := range h.records[max(0, len(h.records)-compared):] {
		scaled := time.Duration(float64(r.took()) * max(1, float64(bytes)/float64(max(r.bytes, latencyBound))))
		if all = append(all, scaled); !r.ended.Before(since) {
			recent = append(recent, scaled)
		}
	}
	if len(recent) > 0 {
		all = recent
	}
	return median(all), len(recent)
}

// timesSince returns how long the latest transfers that began after since took. The
// time of one with fewer than so many bytes is scaled up to them.
func (h *history) timesSince(since time.Time, bytes int) (times []time.Duration) {
	for _, r := range h.records[max(0, len(h.records)-compared):] {
		if r.began.After(since) {
			times = append(times, time.Duration(float64(r.took())*max(1, float64(bytes)/float64(max(r.bytes, 1)))))
		}
	}
	return times
}

// median sorts its argument, and of two middle values takes the longer.
func median(times []time.Duration) time.Duration {
	if len(times) == 0 {
		return 0
	}
	slices.Sort(times)
	return times[len(times)/2]
}
