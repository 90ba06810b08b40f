package verdict

import (
	"slices"
	"time"
)

func (f *Facts) ifKnown(height uint64) uint64 { return only(f.Known.Has(height), height) }

// only returns the height if the condition holds, and else 0 for "none".
func only(condition bool, height uint64) uint64 {
	if condition {
		return height
	}
	return 0
}

// nthLowest returns the nth lowest of the peers' heights that are not 0, or 0.
func (f *Facts) nthLowest(n int, of func(*Peer) uint64) uint64 {
	found := make([]uint64, 0, 8)
	for i := range f.Peers {
		if height := of(&f.Peers[i]); height > 0 {
			found = append(found, height)
		}
	}
	if slices.Sort(found); len(found) < n {
		return 0
	}
	return found[n-1]
}

func (f *Facts) highest(of func(*Peer) uint64) (height uint64) {
	for i := range f.Peers {
		height = max(height, of(&f.Peers[i]))
	}
	return height
}

// lowest returns the lowest height of a range that passes a test, or the one
// after the range. All heights above one that passes must pass too.
func lowest(first, last uint64, passes func(uint64) bool) uint64 {
	for end := last + 1; first < end; {
		if middle := first + (end-first)/2; passes(middle) {
			end = middle
		} else {
			first = middle + 1
		}
	}
	return first
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
