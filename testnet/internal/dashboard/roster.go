package dashboard

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
)

const (
	// askTimeout is how long a node that hangs can hold up the page.
	askTimeout = 3 * time.Second
	asksAtOnce = 32
	// surveyLife lets all requests of one refresh, and all tabs, share a survey.
	surveyLife = 700 * time.Millisecond
)

type member struct {
	Node
	client *api.Client // nil if its address is no URL
}

func (m *member) samples() bool { return m.Role == api.Light || m.Role == api.Custodian }

// A sighting is a node that has just answered, and what it said of itself.
type sighting struct {
	*member
	status api.NodeStatus
}

// survey is the nodes that are up, in the roster's order.
type survey []sighting

type roster struct {
	networkID chain.Hash
	members   []*member

	mu       sync.Mutex // held throughout a survey, so that there is one at a time
	latest   survey
	surveyed time.Time
	names    peerNames
}

func newRoster(network *chain.Network, nodes []Node) *roster {
	r := &roster{networkID: network.ID, names: peerNames{}}
	// The default keeps 100 connections in all, and so would redial most nodes every time.
	shared := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 4, IdleConnTimeout: 30 * time.Second}}
	for _, node := range nodes {
		m := &member{Node: node}
		if client, err := api.NewClient(node.API, ""); err == nil {
			m.client, client.HTTP = client, shared
		}
		r.members = append(r.members, m)
	}
	return r
}

// gather asks about every item, some at a time, and returns the answers that
// came in time, in the items' order.
func gather[Item, Answer any](ctx context.Context, items []Item, ask func(context.Context, Item) (Answer, error)) []Answer {
	answers := make([]*Answer, len(items))
	var asks errgroup.Group
	asks.SetLimit(asksAtOnce)
	for i, item := range items {
		asks.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, askTimeout)
			defer cancel()
			if answer, err := ask(ctx, item); err == nil {
				answers[i] = &answer
			}
			return nil
		})
	}
	_ = asks.Wait() // none fails
	came := []Answer{}
	for _, answer := range answers {
		if answer != nil {
			came = append(came, *answer)
		}
	}
	return came
}

func (r *roster) survey(ctx context.Context) survey {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.surveyed) < surveyLife {
		return r.latest
	}
	reachable := slices.DeleteFunc(slices.Clone(r.members), func(m *member) bool { return m.client == nil })
	found := survey(gather(ctx, reachable, func(ctx context.Context, m *member) (sighting, error) {
		status, err := m.client.Status(ctx)
		return sighting{m, status}, err
	})).where(func(s sighting) bool { return s.status.NetworkID == r.networkID }) // a stranger may have taken a dead node's port
	r.names.reword(found)
	if ctx.Err() == nil { // or else the nodes were not silent, but cut short
		r.latest, r.surveyed = found, time.Now()
	}
	return found
}

func (s survey) where(wanted func(sighting) bool) survey {
	return slices.DeleteFunc(slices.Clone(s), func(one sighting) bool { return !wanted(one) })
}

func (s survey) following(chainName string) survey {
	return s.where(func(one sighting) bool {
		status, ok := one.status.Chains[chainName]
		return ok && !status.Unsupported
	})
}

// preferring returns the node with the name first, if there is one, and then
// those of each role in turn.
func (s survey) preferring(name string, roles ...api.Role) survey {
	ordered := s.where(func(one sighting) bool { return one.Name == name })
	for _, role := range roles {
		ordered = append(ordered, s.where(func(one sighting) bool { return one.Role == role && one.Name != name })...)
	}
	return ordered
}

// witnesses are who is best placed to speak of a chain: light nodes, since
// theirs is the verdict that the page is about.
func (s survey) witnesses(chainName, preferred string) survey {
	return s.following(chainName).preferring(preferred, api.Light, api.Custodian, api.Full, api.Producer)
}
