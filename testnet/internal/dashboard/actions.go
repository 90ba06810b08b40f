package dashboard

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"slices"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

// maxOrders bounds a producer's answer about its orders.
const maxOrders = 1 << 20

// orders are what a steerable producer will do to its next block, and what it
// has done or will do at which heights.
type orders struct {
	Next string            `json:"next"`
	Plan map[uint64]string `json:"plan"`
}

func (d *dashboard) maxBlobSize() int64 { return d.network.MaxBlockSize - chain.RecordSize }

func (d *dashboard) producer(chainName string) (*member, error) {
	i := slices.IndexFunc(d.roster.members, func(m *member) bool { return m.Role == api.Producer && m.Chain == chainName && m.client != nil })
	if i < 0 {
		return nil, httpd.Errorf(http.StatusNotFound, "the producer of the chain %q is not part of this testnet", chainName)
	}
	return d.roster.members[i], nil
}

func (d *dashboard) publish(w http.ResponseWriter, r *http.Request) error {
	producer, err := d.producer(r.PathValue("chain"))
	if err != nil {
		return err
	}
	return d.uploads.Receive(r, "the file", d.maxBlobSize(), func(file []byte) error {
		ctx, cancel := context.WithTimeout(r.Context(), transferTimeout)
		defer cancel()
		receipt, err := producer.client.Submit(ctx, r.URL.Query().Get("namespace"), file)
		if err != nil {
			return blame(producer, err)
		}
		return ok(w, receipt)
	})
}

// read downloads a blob through the node that ?node= names, or else a light node.
func (d *dashboard) read(w http.ResponseWriter, r *http.Request) error {
	var id chain.BlobID
	if err := id.UnmarshalText([]byte(r.PathValue("id"))); err != nil {
		return httpd.Errorf(http.StatusBadRequest, "the id: %s", err)
	}
	var readers survey
	if i := slices.IndexFunc(d.network.Chains, func(c *chain.Chain) bool { return [8]byte(c.ID[:]) == id.Chain }); i >= 0 {
		readers = d.roster.survey(r.Context()).witnesses(d.network.Chains[i].Name, r.URL.Query().Get("node"))
	}
	if len(readers) == 0 {
		return httpd.Errorf(http.StatusServiceUnavailable, "no node that is up follows the blob's chain")
	}
	ctx, cancel := context.WithTimeout(r.Context(), transferTimeout)
	defer cancel()
	blob, err := readers[0].client.Blob(ctx, id)
	if err != nil {
		return blame(readers[0].member, err)
	}
	w.Header().Set("Content-Disposition", "attachment")
	httpd.Bytes(w, blob)
	return nil
}

func (d *dashboard) order(w http.ResponseWriter, r *http.Request) error {
	producer, err := d.producer(r.PathValue("chain"))
	if err != nil {
		return err
	} else if !producer.Steerable {
		return httpd.Errorf(http.StatusBadRequest, "%s is honest, and takes no orders", producer.Name)
	}
	ctx, cancel := context.WithTimeout(r.Context(), 5*askTimeout)
	defer cancel()
	taken, err := producer.steer(ctx, http.MethodPost, "/"+url.PathEscape(r.PathValue("act")))
	if err != nil {
		return blame(producer, err)
	}
	return ok(w, taken)
}

// steer asks a route that only the testnet's producers have, and so no client.
func (m *member) steer(ctx context.Context, method, path string) (*orders, error) {
	request, err := http.NewRequestWithContext(ctx, method, m.API+"/testnet/mischief"+path, nil)
	if err != nil {
		return nil, err
	}
	response, err := m.client.HTTP.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	var answer struct {
		orders
		Error *api.Error
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxOrders)).Decode(&answer); err != nil {
		return nil, err
	} else if answer.Error != nil {
		answer.Error.HTTPStatus = response.StatusCode
		return nil, answer.Error
	}
	return &answer.orders, nil
}
