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

// Start says how careful a producer must be before its first signature. A producer
// that signs a height twice convicts its own chain. That can happen after a restore
// from a backup.
type Start struct {
	// KnowsPeers is set if there are peers to ask. Alone is closed if it turns out that
	// none of them answers.
	KnowsPeers bool
	Alone      <-chan struct{}
	// Copied is set if the home is not where it was when it was last used.
	Copied bool
	// Shortened is set if the home is known to have lost its latest blocks.
	Shortened bool
	// New is set if the key is known never to have signed a block of the chain.
	New bool
	// Vouched is the operator's word that the home is the latest.
	Vouched bool
	// Recover allows fetching the later blocks, and going on from them.
	Recover bool
	// Stamp notes that the home is the latest, and whether it has signed a block.
	Stamp func(signed bool) error
}

// makeSure returns nil when the producer may sign, or ctx has ended.
func (p *Producer) makeSure(ctx context.Context) error {
	start := p.config.Start
	behind := func(tip standing) bool { return tip.Claimed > tip.Signed }
	surveyed := func(tip standing) bool { return tip.Surveyed || behind(tip) }
	switch {
	case start.Recover:
		if err := p.recoverBlocks(ctx); err != nil {
			return err
		}
	case start.Vouched:
	case p.tip().Signed == 0 && !start.New:
		// No peer's word can show that the key has never signed.
		p.holdBack(ctx, behind, "this home has the key but none of the chain's blocks, and to sign block 1 a second time would convict the chain; "+
			"start with --recover and a full node as --peer, or if the chain is certain to have no block yet, with --latest-home")
	case start.Shortened:
		p.holdBack(ctx, behind, "damage has cost this home its latest blocks, and the recovery did not finish; "+
			"start with --recover and a full node as --peer, or if no other node can have those blocks, with --latest-home")
	case start.Copied && start.KnowsPeers:
		if !p.await(ctx, surveyWait, nil, surveyed) {
			p.holdBack(ctx, surveyed, unsurveyed+"; if the home is the latest, start with --latest-home")
		}
	case start.Copied:
		p.await(ctx, redialWait, nil, surveyed)
	case start.KnowsPeers:
		p.await(ctx, surveyWait, start.Alone, surveyed)
	}
	if p.Records.Warnings.Clear(holdingBack, p.Records.Chain.Name); ctx.Err() != nil {
		return nil
	}
	if err := p.mayGoOn(); err != nil {
		return err
	}
	p.stamp()
	return nil
}

const (
	holdingBack = "not_signing" // a warning's code
	unsurveyed  = "it is asking its peers, since this home may be an old copy, and signs nothing until every --peer has answered and one peer knows the chain"
)

// warnNotSigning gives a reason that will not pass by itself.
func (p *Producer) warnNotSigning(why string) {
	p.notSigning(why)
	p.Records.Warnings.Raise(holdingBack, p.Records.Chain.Name, "it is making no blocks: "+why)
}

func (p *Producer) holdBack(ctx context.Context, until func(standing) bool, why string) {
	if ctx.Err() == nil {
		p.warnNotSigning(why)
		p.await(ctx, 0, nil, until)
	}
}

// stamp writes a new stamp, so that no older copy of the home can pass for this one.
// If that fails, as on a full disk, the producer only warns: its next start is then
// more careful.
func (p *Producer) stamp() {
	err := p.config.Start.Stamp(p.tip().Signed > 0)
	if err != nil {
		err = fmt.Errorf("it cannot note that this home is the latest: %w", err)
	}
	p.Records.Warnings.Set("cannot_stamp", "", err)
}

// recoverBlocks returns once the home has every block that its peers know of.
func (p *Producer) recoverBlocks(ctx context.Context) error {
	caughtUp := func(tip standing) bool { return tip.Fraud != nil || tip.Surveyed && tip.Executed >= tip.Claimed }
	p.notSigning("it is asking its peers for the blocks that this home lacks")
	p.Records.Log.Info("recovering the blocks that this home lacks", "from", p.tip().Signed+1)
	for said := ""; ctx.Err() == nil; {
		before := p.tip()
		if p.await(ctx, p.config.Judge.Rules.Deadline, nil, caughtUp) {
			return p.adopt()
		}
		if tip := p.tip(); tip.Executed > before.Executed {
			p.Records.Warnings.Clear(holdingBack, p.Records.Chain.Name)
			p.notSigning(fmt.Sprintf("it has recovered its blocks up to %d of %d", tip.Executed, tip.Claimed))
		} else if ctx.Err() == nil {
			why := p.whyNotRecovered(tip)
			if p.warnNotSigning(why); said != "" && why != said { // the way out has changed
				p.Records.Log.Info("the recovery is held up", "reason", why)
			}
			said = why
		}
	}
	return nil
}

func (p *Producer) whyNotRecovered(tip standing) string {
	if tip.Executed >= tip.Claimed {
		return unsurveyed + "; name only running nodes with --peer, one of them a full node, or if the home is the latest, start with --latest-home in place of --recover"
	}
	next, head := p.Records.Progress().Next(), p.Records.Head()
	why := fmt.Sprintf("no peer has given block %d, or the ledger before it; name a full node or an archive that has it with --peer", next)
	if trust := p.config.Judge.Rules.Trust; trust > next {
		why = fmt.Sprintf("no peer has given the trusted header %d; name a full node that has it with --peer", trust)
	}
	if head != nil && head.Height > next {
		// The header has this key's signature, so there is nobody else to trust.
		why += fmt.Sprintf(", or go on without the blocks between by adding --trust %s:%d:%s", p.Records.Chain.Name, head.Height, head.Hash())
	}
	return why
}

// await waits until the chain stands as wanted, and reports whether it does. A limit
// of 0 is no limit.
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
