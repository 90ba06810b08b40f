package savid

import (
	"sync"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/internal/base/parallel"
)

// longestRun keeps a run and its scratch space in the first-level cache.
const longestRun = 256

// A run is data entries that lie side by side in the matrix, so that vector
// operations can convert them together.
type run struct {
	entry, cell, count int

	// Scratch space for count entries.
	encoded []byte
	scratch fr.Vector
}

// forRuns visits count entries from first on, concurrently. It returns the failure
// of the lowest run, so that every caller names the same entry.
func (s Shape) forRuns(first, count int, visit func(run) error) error {
	var lowest struct {
		sync.Mutex
		entry int
		err   error
	}
	longest := min(count, longestRun)
	parallel.Workers(count, 16*longestRun, func() func(from, to int) {
		encoded, scratch := make([]byte, longest*EntrySize), make(fr.Vector, longest)
		return func(from, to int) {
			for entry, end := first+from, first+to; entry < end; {
				cell, adjacent := s.locate(entry)
				n := min(adjacent, longest, end-entry)
				if err := visit(run{entry, cell, n, encoded[:n*EntrySize], scratch[:n]}); err != nil {
					lowest.Lock()
					if lowest.err == nil || entry < lowest.entry {
						lowest.entry, lowest.err = entry, err
					}
					lowest.Unlock()
					return
				}
				entry += n
			}
		}
	})
	return lowest.err
}
