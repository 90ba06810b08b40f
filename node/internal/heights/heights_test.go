package heights

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestASetAgreesWithAListOfItsMembers(t *testing.T) {
	const top = 40
	random := rand.New(rand.NewPCG(1, 1))
	var set Set
	var member [top + 2]bool
	for range 5000 {
		first := 1 + random.Uint64N(top)
		last, adding := min(top, first+random.Uint64N(6)-1), random.IntN(2) == 0
		if adding {
			set.Add(first, last)
		} else {
			set.Remove(first, last)
		}
		for height := first; height <= last; height++ {
			member[height] = adding
		}
		var count, highest, from, missing uint64
		gaps := set.Gaps(5, 30)
		for height := uint64(top + 1); height > 0; height-- {
			if member[height] {
				count, highest, from = count+1, max(highest, height), height
			} else {
				missing = height
			}
			if set.Has(height) != member[height] || set.From(height) != from || set.FirstMissing(height) != missing ||
				gaps.Has(height) != (!member[height] && height >= 5 && height <= 30) {
				t.Fatalf("%v is wrong about %d", set, height)
			}
		}
		touching := slices.ContainsFunc(set, func(s Span) bool { return member[s.First-1] || member[s.Last+1] })
		if set.Count() != count || set.Max() != highest || set.Has(0) || touching {
			t.Fatalf("%v should have %d members up to %d, in spans that do not touch", set, count, highest)
		}
	}
}
