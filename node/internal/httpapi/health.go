package httpapi

import (
	"net/http"
	"slices"

	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

type health struct {
	Status string `json:"status"`
	// Chains gives, for each chain on which the node has nothing to do, the reason.
	Chains map[string]string `json:"chains,omitempty"`
}

func (n *Node) healthz(w http.ResponseWriter, r *http.Request) error {
	answer, err := n.health(r)
	if err != nil {
		return err
	}
	return ok(w, answer)
}

func (n *Node) probe(_ http.ResponseWriter, r *http.Request) error {
	_, err := n.health(r)
	return err
}

// health fails if the node is stalled on any chain. A chain that has ended or
// stopped makes it fail only if the request names that chain. One producer must not
// be able to take a node out of service for all chains.
func (n *Node) health(r *http.Request) (*health, error) {
	query, err := queryOf(r)
	if err != nil {
		return nil, err
	}
	for _, name := range query["chain"] {
		if _, err := n.chain(name); err != nil {
			return nil, err
		}
	}
	if err := n.Fault(); err != nil {
		return nil, httpd.Errorf(http.StatusServiceUnavailable, "%s", err)
	}
	answer, unheard := health{Status: "ok", Chains: map[string]string{}}, 0
	for _, c := range n.Chains {
		why, name := c.Judge.Explain(), c.Records.Chain.Name
		named := slices.Contains(query["chain"], name)
		if why.Kind == verdict.Unheard {
			unheard++
		}
		if why.Level() == verdict.Stalled || why.Level() == verdict.ChainEnded && named || unheard == len(n.Chains) {
			return nil, httpd.Errorf(http.StatusServiceUnavailable, "chain %q: %s", name, why)
		} else if why.Level() == verdict.ChainEnded {
			answer.Chains[name] = why.String()
		}
		if count := c.Records.Status().Unavailable; named && count > 0 {
			return nil, httpd.Errorf(http.StatusServiceUnavailable, "unavailable blocks of the chain %q: %d", name, count)
		}
	}
	return &answer, nil
}
