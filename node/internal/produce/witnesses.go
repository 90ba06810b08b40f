package produce

import (
	"sync"

	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// witnesses is what peers have told a producer of its own chain. It is safe for
// concurrent use.
type witnesses struct {
	mu       sync.Mutex
	heard    map[string]bool // named peers
	surveyed bool            // all named peers have answered, and the node has looked for others
	head     uint64          // the highest that any has shown
}

// Surveyed takes in a round in which all named peers were asked.
func (p *Producer) Surveyed(round judge.Round, lookedAround bool) {
	w := &p.witnesses
	w.mu.Lock()
	defer w.mu.Unlock()
	anyAnswer, allNamed := false, true
	for _, asked := range round {
		if asked.Rank > verdict.Stranger {
			w.heard[asked.ID] = w.heard[asked.ID] || asked.Answered
			allNamed = allNamed && w.heard[asked.ID]
		}
		anyAnswer, w.head = anyAnswer || asked.Answered, max(w.head, asked.Head)
	}
	w.surveyed = w.surveyed || lookedAround && anyAnswer && allNamed
}

// NeedsSurvey reports whether the producer has yet to hear enough of its peers.
func (p *Producer) NeedsSurvey() bool { return !p.signing.Load() && !p.tip().Surveyed }

// vetted reports whether the producer has heard enough of its peers. Besides the
// survey, some peer must know the chain about as far as this home does. A peer that is
// new to the chain could not tell of later blocks.
func (w *witnesses) vetted(signed uint64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.surveyed && w.head+pipelineDepth >= signed && (w.head > 0 || signed == 0)
}
