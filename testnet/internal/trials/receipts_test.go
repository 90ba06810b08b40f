package trials

import (
	"bytes"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

func TestAReceiptAdmitsThatNobodyElseHoldsTheBlock(t *testing.T) {
	simulate(t, func(w *world) {
		p := w.ticking(node.Config{})
		if got := must(p.Submit(w.Context(), "", []byte("a blob"))).Placement; got.Rebuildable || got.Chunks > 0 || got.Needed == 0 {
			w.Errorf("without a peer: %+v", got)
		}
		w.addMany(3, api.Custodian)
		time.Sleep(time.Minute)
		if got := must(p.Submit(w.Context(), "", []byte("a blob"))).Placement; !got.Rebuildable || got.Copies == 0 || got.Copies != got.Wanted || got.Chunks != 4*got.Needed {
			w.Errorf("with custodians: %+v", got)
		}
	})
}

func TestWhatIsAcknowledgedOutlivesTheProducer(t *testing.T) {
	for _, role := range []api.Role{api.Full, api.Custodian} {
		t.Run(string(role), func(t *testing.T) {
			simulate(t, func(w *world) {
				blob := bytes.Repeat([]byte("a batch "), 5000)
				p := w.ticking(node.Config{RequirePlacement: true})
				submit := func(key string) (api.Receipt, error) { return p.SubmitOnce(w.Context(), key, "rollup", blob) }
				wantRefused := func(when, key string) {
					if _, err := submit(key); httpStatus(err) != http.StatusServiceUnavailable {
						w.Errorf("%s: %v", when, err)
					}
				}
				acknowledged := func(key string) (receipt api.Receipt) {
					w.until("the blob is acknowledged", func() (err error) { receipt, err = submit(key); return err })
					if !receipt.Placement.Rebuildable || receipt.Placement.FullNode != (role == api.Full) {
						w.Errorf("the receipt says %+v", receipt.Placement)
					}
					return receipt
				}
				wantRefused("alone", "")
				reader := w.add("reader", api.Light)
				wantRefused("with only a light node", "")
				holder := w.add("holder", role)
				first := acknowledged("first")

				// The holder dies without a word, so the producer takes the blob and cannot place it.
				w.sim.Crash(holder)
				wantRefused("with a dead holder", "second")
				w.stop(p)
				p = w.ticking(node.Config{RequirePlacement: true, Peers: []string{reader.Address}})
				holder = w.open(holder.Name, holder.Config, seam.Hooks{})
				second, third := acknowledged("second"), acknowledged("third")
				if got := w.published(p, "rollup"); !slices.Equal(got, []chain.BlobID{first.ID, second.ID, third.ID}) {
					w.Errorf("the chain has %v, and the receipts are %v", got, []api.Receipt{first, second, third})
				}

				last := acknowledged("last")
				w.sim.Crash(p)
				for _, n := range []*localnet.Node{holder, reader} {
					for _, receipt := range []api.Receipt{first, second, last} {
						w.until(n.Name+" reads the blob without the producer", func() error {
							_, err := n.Blob(w.Context(), receipt.ID)
							return err
						})
					}
				}
			})
		})
	}
}
