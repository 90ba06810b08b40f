package dashboard

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strconv"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

// blobsListed bounds the list of a block's contents.
const blobsListed = 12

// blockView is one block as every node sees it.
type blockView struct {
	// Verdicts are those of the nodes that have the header, the witness's first.
	Verdicts []verdict `json:"verdicts"`
	// Verified are the chunks that some light node holds as a sample, and
	// Missing those that one has drawn and none holds.
	Verified []int `json:"verified"`
	Missing  []int `json:"missing"`
}

type verdict struct {
	Node string   `json:"node"`
	Role api.Role `json:"role"`
	api.Block
	Wait *wait `json:"wait,omitempty"`
}

func heightOf(r *http.Request) (uint64, error) {
	height, err := strconv.ParseUint(r.PathValue("height"), 10, 64)
	if err != nil || height < 1 || height > chain.MaxHeight {
		return 0, httpd.Errorf(http.StatusBadRequest, "%.40q is no height", r.PathValue("height"))
	}
	return height, nil
}

func (d *dashboard) block(w http.ResponseWriter, r *http.Request) error {
	height, err := heightOf(r)
	if err != nil {
		return err
	}
	name := r.PathValue("chain")
	witnesses := d.roster.survey(r.Context()).witnesses(name, r.URL.Query().Get("node"))
	verdicts := gather(r.Context(), witnesses, func(ctx context.Context, s sighting) (verdict, error) {
		block, err := s.client.Block(ctx, name, height)
		v := verdict{Node: s.Name, Role: s.Role, Block: block}
		if block.Status != api.Accepted && block.Status != api.Invalid { // which is newer than the survey
			v.Wait = s.waitFor(name, height)
		}
		return v, err
	})
	return ok(w, combine(verdicts))
}

func combine(verdicts []verdict) blockView {
	held := map[int]bool{}
	for _, v := range verdicts {
		// After an equivocation, nodes may have sampled different blocks.
		if v.Commitment != verdicts[0].Commitment {
			continue
		}
		for _, index := range v.Samples {
			held[index] = held[index] || !slices.Contains(v.Missing, index)
		}
	}
	view := blockView{verdicts, []int{}, []int{}}
	for _, index := range slices.Sorted(maps.Keys(held)) {
		if held[index] {
			view.Verified = append(view.Verified, index)
		} else {
			view.Missing = append(view.Missing, index)
		}
	}
	return view
}

type contents struct {
	Count int          `json:"count"`
	Blobs []listedBlob `json:"blobs"` // the first few
}

type listedBlob struct {
	ID        chain.BlobID `json:"id"`
	Namespace string       `json:"namespace"`
	Size      int          `json:"size"`
}

// contents asks those who hold whole blocks: a light node would have to download it.
func (d *dashboard) contents(w http.ResponseWriter, r *http.Request) error {
	height, err := heightOf(r)
	if err != nil {
		return err
	}
	name := r.PathValue("chain")
	holders := d.roster.survey(r.Context()).following(name).preferring("", api.Producer, api.Full)
	if len(holders) == 0 {
		return httpd.Errorf(http.StatusServiceUnavailable, "no producer or full node of the chain %q is up", name)
	}
	ctx, cancel := context.WithTimeout(r.Context(), 5*askTimeout)
	defer cancel()
	blobs, err := holders[0].client.Blobs(ctx, name, height, "")
	if err != nil {
		return blame(holders[0].member, err)
	}
	list := contents{len(blobs), []listedBlob{}}
	for _, blob := range blobs[:min(len(blobs), blobsListed)] {
		list.Blobs = append(list.Blobs, listedBlob{blob.ID, blob.Namespace, blob.Size})
	}
	return ok(w, list)
}
