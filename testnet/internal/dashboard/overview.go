package dashboard

import (
	"context"
	"net/http"
	"slices"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
)

// stripLength is how many of a chain's newest blocks the page shows.
const stripLength = 24

type overview struct {
	Network           string      `json:"network"`
	FraudWindowMillis int64       `json:"fraud_window_ms"`
	MaxBlobSize       int64       `json:"max_blob_size"`
	Nodes             []nodeView  `json:"nodes"`
	Chains            []chainView `json:"chains"`
}

type nodeView struct {
	Name      string   `json:"name"`
	Role      api.Role `json:"role"`
	Chain     string   `json:"chain"`
	API       string   `json:"api"`
	Steerable bool     `json:"steerable"`
	Up        bool     `json:"up"`
	Peers     int      `json:"peers"`
}

// chainView is a chain as one node sees it. Asking all of them for every block
// would cost more than the testnet's own work.
type chainView struct {
	Name    string       `json:"name"`
	Witness string       `json:"witness"` // empty if no node that is up follows the chain
	Blocks  []stripBlock `json:"blocks"`
	// InvalidFrom and FirstUnavailable are heights, or 0. They may be long gone from Blocks.
	InvalidFrom      uint64 `json:"invalid_from"`
	FirstUnavailable uint64 `json:"first_unavailable"`
	// Wait is why the witness has not accepted the newest block.
	Wait *wait `json:"wait,omitempty"`
	// Orders is nil unless the producer is up and takes them.
	Orders *orders `json:"orders"`
}

type stripBlock struct {
	Height uint64     `json:"height"`
	Status api.Status `json:"status"`
}

// overview takes the name of the node through whose eyes to look in ?node=.
func (d *dashboard) overview(w http.ResponseWriter, r *http.Request) error {
	up, preferred := d.roster.survey(r.Context()), r.URL.Query().Get("node")
	peers := map[*member]int{}
	for _, s := range up {
		peers[s.member] = s.status.Peers
	}
	return ok(w, overview{
		Network: d.network.Name, FraudWindowMillis: d.network.FraudWindow.Milliseconds(), MaxBlobSize: d.maxBlobSize(),
		Nodes: convert.Each(d.roster.members, func(m *member) nodeView {
			count, isUp := peers[m]
			return nodeView{m.Name, m.Role, m.Chain, m.API, m.Steerable, isUp, count}
		}),
		Chains: gather(r.Context(), d.network.Chains, func(ctx context.Context, c *chain.Chain) (chainView, error) {
			return viewChain(ctx, up, c.Name, preferred), nil
		}),
	})
}

func viewChain(ctx context.Context, up survey, name, preferred string) chainView {
	view := chainView{Name: name, Blocks: []stripBlock{}}
	for _, witness := range up.witnesses(name, preferred) {
		blocks, err := witness.client.Blocks(ctx, name, 0, stripLength)
		if err != nil {
			continue // it has stopped since the survey
		}
		status := witness.status.Chains[name]
		view.Witness, view.InvalidFrom, view.Wait = witness.Name, status.InvalidFrom, witness.waitFor(name, status.Head)
		for _, block := range blocks {
			view.Blocks = append(view.Blocks, stripBlock{block.Height, block.Status})
		}
		if status.Unavailable > 0 { // acceptance stops just short of it
			stalled, _ := witness.client.Blocks(ctx, name, max(status.Accepted+1, status.Anchor), stripLength)
			if i := slices.IndexFunc(stalled, func(b api.Block) bool { return b.Status == api.Unavailable }); i >= 0 {
				view.FirstUnavailable = stalled[i].Height
			}
		}
		break
	}
	for _, producer := range up.where(func(s sighting) bool { return s.Steerable && s.Chain == name }) {
		view.Orders, _ = producer.steer(ctx, http.MethodGet, "") // without them, the page offers no buttons
	}
	return view
}
