package testnet

import (
	"context"
	"fmt"
	"sync"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

type blockName struct {
	chain  string
	height uint64
}

// watch follows the event streams of all light nodes, custodians included.
type watch struct {
	*play
	listeners sync.WaitGroup
	samplers  []*member

	mu       sync.Mutex
	statuses map[blockName]map[*member]api.Status
	told     map[blockName]api.Status
	reasons  map[string]bool
	fooled   error // the first acceptance of a block that must never be accepted
}

func newWatch(p *play) *watch {
	return &watch{
		play: p, samplers: withRole(p.members, api.Custodian, api.Light),
		statuses: map[blockName]map[*member]api.Status{}, told: map[blockName]api.Status{}, reasons: map[string]bool{},
	}
}

// expected returns the status at which every light node must end.
func expected(block blockName) api.Status {
	switch {
	case block.chain == mainChain || block.height < mischiefHeight:
		return api.Accepted
	case block.chain != string(mischief.Withhold):
		return api.Invalid
	case block.height == mischiefHeight:
		return api.Unavailable
	}
	return api.Available // but never accepted, as its parent is not
}

// lastHeight is lower for the chain whose producer leaves.
func lastHeight(chainName string, last uint64) uint64 {
	if chainName == string(mischief.Rescue) {
		return mischiefHeight
	}
	return last
}

func (w *watch) listen(ctx context.Context, m *member) {
	w.listeners.Go(func() {
		for event, err := range m.client.Events(ctx) {
			if err == nil {
				w.hear(m, event)
			}
		}
	})
}

func (w *watch) hear(m *member, event api.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	block := blockName{event.Chain, event.Height}
	if event.Type == "fraud" && !w.reasons[event.Chain] {
		w.reasons[event.Chain] = true
		w.say("%s: %s has checked a fraud proof against block %d: %s.", event.Chain, m.Name, event.Height, abridge(event.Reason))
	}
	if event.Status == api.Accepted && expected(block) != api.Accepted && w.fooled == nil {
		w.fooled = final{fmt.Errorf("%s accepted block %d of the chain %s", m.Name, block.height, block.chain)}
	}
	if w.statuses[block] == nil {
		w.statuses[block] = map[*member]api.Status{}
	}
	w.statuses[block][m] = event.Status
	newsworthy := block.chain == mainChain && block.height <= uint64(w.Blocks) || block.chain != mainChain && block.height == mischiefHeight
	if newsworthy && event.Status != api.Pending && w.told[block] != event.Status && w.dissenter(block, event.Status) == nil {
		w.told[block] = event.Status
		w.say("%s: block %d is %s at all %d light nodes and custodians.", block.chain, block.height, event.Status, len(w.samplers))
	}
}

func (w *watch) dissenter(block blockName, status api.Status) *member {
	for _, m := range w.samplers {
		if w.statuses[block][m] != status {
			return m
		}
	}
	return nil
}

// settled returns nil once every light node is where the scenario expects it.
func (w *watch) settled(last uint64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.fooled != nil {
		return w.fooled
	}
	for _, name := range w.chainNames() {
		for height := uint64(1); height <= lastHeight(name, last); height++ {
			block := blockName{name, height}
			if m := w.dissenter(block, expected(block)); m != nil {
				return fmt.Errorf("at %s, block %d of the chain %s is %q, not %s", m.Name, height, name, w.statuses[block][m], expected(block))
			}
		}
	}
	return nil
}
