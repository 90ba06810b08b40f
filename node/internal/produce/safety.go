package produce

import (
	"context"
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

const (
	// surveyWait is how long a start waits for peers that may simply be down.
	surveyWait = 4 * time.Second
	// redialWait is how long it takes for a peer that knows this producer to call.
	redialWait = 8 * time.Second
)

// Start says how careful a producer must be before its first signature. One that
// signs a height again, as after a restored backup, convicts its own chain.
type Start struct {
	// KnowsPeers is set if there are peers to ask, and Alone is closed if it
	// turns out that none of them answers.
	KnowsPeers bool
	Alone      <-chan struct{}
	// Copied is set if the home is not where it was when it was last used.
	Copied bool
	// Vouched is the operator's word that the home is the latest.
	Vouched bool
	// Recover allows fetching the later blocks, and going on from them.
	Recover bool
	// Cleared is called when the producer may sign.
	Cleared func() error
}

// makeSure returns nil when the producer may sign, or ctx has ended.
func (p *Producer) makeSure(ctx context.Context) error {
	start := p.config.Start
	surveyed := func(tip standing) bool { return tip.Surveyed || tip.Claimed > tip.Signed }
	switch {
	case start.Vouched && !start.Recover:
	case start.Recover || start.Copied && start.KnowsPeers:
		if !p.await(ctx, surveyWait, nil, surveyed) && ctx.Err() == nil {
			p.Records.Log.Warn("this home may be an old copy, so nothing is signed until every --peer has answered and one peer knows the chain; if it is the latest, start with --latest-home")
			p.await(ctx, 0, nil, surveyed)
		}
	case start.Copied:
		p.await(ctx, redialWait, nil, surveyed)
	case start.KnowsPeers:
		p.await(ctx, surveyWait, start.Alone, surveyed)
	}
	if tip := p.tip(); start.Recover && tip.Claimed > tip.Signed {
		p.Records.Log.Info("fetching the blocks that this home lacks", "from", tip.Signed+1, "to", tip.Claimed)
		caughtUp := func(tip standing) bool { return tip.Fraud != nil || tip.Surveyed && tip.Executed >= tip.Claimed }
		if p.await(ctx, 0, nil, caughtUp) {
			if err := p.adopt(); err != nil {
				return err
			}
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	if err := p.mayGoOn(); err != nil {
		return err
	}
	return start.Cleared()
}

// await reports whether the tip came to be as wanted. A limit of 0 is none.
func (p *Producer) await(ctx context.Context, limit time.Duration, giveUp <-chan struct{}, wanted func(standing) bool) bool {
	for began := time.Now(); limit == 0 || time.Since(began) < limit; {
		changed := p.Records.Changed()
		if wanted(p.tip()) {
			return true
		}
		select {
		case <-giveUp:
			return false
		default:
		}
		if !broadcast.Wait(ctx, 50*time.Millisecond, changed) {
			return false
		}
	}
	return false
}

func (p *Producer) mayGoOn() error {
	switch tip := p.tip(); {
	case tip.Fraud != nil:
		return fmt.Errorf("refusing to sign: %s", tip.Fraud)
	case tip.Claimed > tip.Signed:
		return fmt.Errorf("refusing to sign: the network has header %d of the chain %q with this key's signature, and this home ends at %d, "+
			"so it is an old backup or another producer has the key; stop any other, then start with --recover", tip.Claimed, p.Records.Chain.Name, tip.Signed)
	}
	return nil
}
