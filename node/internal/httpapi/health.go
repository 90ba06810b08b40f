package httpapi

import (
	"net/http"
	"slices"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

type health struct {
	Status string `json:"status"`
	// Chains gives, for each chain on which the node is not advancing, the reason.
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

// health judges the chains that the request names, or else the node as a whole.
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
	reasons := convert.Each(n.Chains, func(c *Chain) verdict.Reason { return c.Judge.Explain() })
	answer := health{Status: "ok", Chains: map[string]string{}}
	for i, c := range n.Chains {
		why, name := reasons[i], c.Records.Chain.Name
		named := slices.Contains(query["chain"], name)
		if named && why.Level() != verdict.Healthy || len(query["chain"]) == 0 && why.FailsNode(reasons) {
			return nil, httpd.Errorf(http.StatusServiceUnavailable, "chain %q: %s", name, why)
		} else if why.Level() != verdict.Healthy {
			answer.Chains[name] = why.String()
		}
		if count := c.Records.Status().Unavailable; named && count > 0 {
			return nil, httpd.Errorf(http.StatusServiceUnavailable, "unavailable blocks of the chain %q: %d", name, count)
		}
	}
	return &answer, nil
}
