// Package heights holds sets of block heights in memory that follows the number
// of gaps, not of blocks. Start at [Set].
package heights

import (
	"slices"
	"sort"
)

// Span is the heights from First to Last, both included.
type Span struct{ First, Last uint64 }

// Set is ascending spans that do not touch. Heights start at 1, so methods
// return 0 for "none". The zero value is empty.
type Set []Span

// reaching returns the position of the first span that ends at or above height.
func (s Set) reaching(height uint64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].Last >= height })
}

// Has reports whether the set holds a height.
func (s Set) Has(height uint64) bool { return s.From(height) == height && height > 0 }

// From returns the lowest member that is not below height.
func (s Set) From(height uint64) uint64 {
	if i := s.reaching(height); i < len(s) {
		return max(height, s[i].First)
	}
	return 0
}

// FirstMissing returns the lowest height from the given one that is no member.
func (s Set) FirstMissing(height uint64) uint64 {
	if i := s.reaching(height); i < len(s) && s[i].First <= height {
		return s[i].Last + 1
	}
	return height
}

// Max returns the highest member.
func (s Set) Max() uint64 {
	if len(s) == 0 {
		return 0
	}
	return s[len(s)-1].Last
}

// Count returns the number of members.
func (s Set) Count() (count uint64) {
	for _, span := range s {
		count += span.Last - span.First + 1
	}
	return count
}

// Add puts in the heights from first to last.
func (s *Set) Add(first, last uint64) {
	if first > last {
		return
	}
	from := s.reaching(first - 1)
	to := from
	for ; to < len(*s) && (*s)[to].First <= last+1; to++ {
		first, last = min(first, (*s)[to].First), max(last, (*s)[to].Last)
	}
	*s = slices.Replace(*s, from, to, Span{first, last})
}

// Remove takes out the heights from first to last.
func (s *Set) Remove(first, last uint64) {
	if first > last {
		return
	}
	from := s.reaching(first)
	to := from
	var kept []Span
	for ; to < len(*s) && (*s)[to].First <= last; to++ {
		if span := (*s)[to]; span.First < first {
			kept = append(kept, Span{span.First, first - 1})
		}
		if span := (*s)[to]; span.Last > last {
			kept = append(kept, Span{last + 1, span.Last})
		}
	}
	*s = slices.Replace(*s, from, to, kept...)
}

// Gaps returns the heights from first to last that are no members.
func (s Set) Gaps(first, last uint64) (gaps Set) {
	gaps.Add(first, last)
	for _, span := range s[s.reaching(first):] {
		gaps.Remove(span.First, span.Last)
	}
	return gaps
}
