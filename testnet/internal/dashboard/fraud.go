package dashboard

import (
	"context"
	"net/http"
	"net/url"

	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

// fraudView is what the dashboard's own check of a node's proof has shown.
type fraudView struct {
	fraudproof.Fraud
	ProofSize int    `json:"proof_size"`
	BlockSize uint64 `json:"block_size"`
	// Of the light nodes that are up, Convinced have a proof.
	Lights    int `json:"lights"`
	Convinced int `json:"convinced"`
	// URL is where the node that gave the proof serves it.
	URL string `json:"url"`
}

func (d *dashboard) fraud(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("chain")
	witnesses := d.roster.survey(r.Context()).witnesses(name, r.URL.Query().Get("node"))
	convinced := witnesses.where(func(s sighting) bool { return s.status.Chains[name].InvalidFrom > 0 })
	ctx, cancel := context.WithTimeout(r.Context(), askTimeout)
	defer cancel()
	refusal := error(httpd.Errorf(http.StatusNotFound, "no node that is up knows of a fraud on the chain %q", name))
	for _, s := range convinced {
		file, err := s.client.FraudProof(ctx, name)
		if err != nil {
			refusal = blame(s.member, err)
			continue
		}
		view, err := d.check(file)
		if err != nil {
			return httpd.Errorf(http.StatusInternalServerError, "the proof of %s: %s", s.Name, err)
		}
		view.Lights, view.Convinced = len(witnesses.where(sighting.samples)), len(convinced.where(sighting.samples))
		view.URL = s.API + "/v1/chains/" + url.PathEscape(name) + "/fraud-proof"
		return ok(w, view)
	}
	return refusal
}

// check believes no more of a proof's file than a light node would.
func (d *dashboard) check(file []byte) (fraudView, error) {
	proof, err := fraudproof.ParseFile(file)
	if err != nil {
		return fraudView{}, err
	}
	fraud, err := proof.Check(d.network)
	return fraudView{Fraud: fraud, ProofSize: len(proof.Bytes()), BlockSize: proof.Header().Size}, err
}
