package httpapi

import (
	"net/http"
	"slices"

	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

type health struct {
	Status string `json:"status"`
	// Chains says of each chain that gives the node nothing to do why that is.
	Chains map[string]string `json:"chains,omitempty"`
}

// health fails if the node has blocks before it that it is not accepting. A
// chain that has ended or stopped fails it only if it is named, since one
// producer must not take a node out of service for all chains.
func (n *Node) health(w http.ResponseWriter, r *http.Request) error {
	query, err := queryOf(r)
	if err != nil {
		return err
	}
	for _, name := range query["chain"] {
		if _, err := n.chain(name); err != nil {
			return err
		}
	}
	if err := n.Fault(); err != nil {
		return httpd.Errorf(http.StatusServiceUnavailable, "%s", err)
	}
	answer, unheard := health{Status: "ok", Chains: map[string]string{}}, 0
	for _, c := range n.Chains {
		why, name := c.Judge.Explain(), c.Records.Chain.Name
		named := slices.Contains(query["chain"], name)
		if why.Kind == verdict.Unheard {
			unheard++
		}
		if why.Level() == verdict.Stalled || why.Level() == verdict.ChainEnded && named || unheard == len(n.Chains) {
			return httpd.Errorf(http.StatusServiceUnavailable, "chain %q: %s", name, why)
		} else if why.Level() == verdict.ChainEnded {
			answer.Chains[name] = why.String()
		}
		if count := c.Records.Status().Unavailable; named && count > 0 {
			return httpd.Errorf(http.StatusServiceUnavailable, "unavailable blocks of the chain %q: %d", name, count)
		}
	}
	return ok(w, answer)
}
