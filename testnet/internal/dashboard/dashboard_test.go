package dashboard

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/fraudproof"
)

func blockPath(height uint64) string { return fmt.Sprintf("%s/blocks/%d", onDemo, height) }

// spoil gives an order, and returns the height of the block that it hit.
func (w *world) spoil(act string) (height uint64) {
	w.expect(http.StatusOK, http.MethodPost, onDemo+"/mischief/"+act, nil)
	await(w.site, "/data/overview", func(o overview) bool {
		if taken := o.chain(demo).Orders; taken != nil {
			for at, done := range taken.Plan {
				if done == act {
					height = at
				}
			}
		}
		return height > 0
	})
	return height
}

func TestAFileIsPublishedSampledAndReadBack(t *testing.T) {
	w := newWorld(t)
	file, namespace := bytes.Repeat([]byte("<script>"), 4000), "<b>a&b</b>"
	receipt := decode[api.Receipt](w.expect(http.StatusOK, http.MethodPost, onDemo+"/blobs?namespace="+url.QueryEscape(namespace), file))

	view := await(w.site, blockPath(receipt.Height)+"?node=light-1", func(v blockView) bool { return v.says(api.Accepted, 4) })
	var sampled []int
	for _, v := range view.Verdicts {
		own := must(w.nodes[v.Node].Block(t.Context(), demo, receipt.Height))
		if sampled = append(sampled, own.Samples...); !slices.Equal(v.Samples, own.Samples) || v.Hash != own.Hash {
			t.Errorf("%s is shown with %+v, and says %+v", v.Node, v.Block, own)
		}
	}
	slices.Sort(sampled)
	if view.Verdicts[0].Node != "light-1" || len(sampled) == 0 || !slices.Equal(view.Verified, slices.Compact(sampled)) || len(view.Missing) > 0 {
		t.Errorf("got %+v, want light-1 first and the chunks %v", view, sampled)
	}

	listed := await(w.site, blockPath(receipt.Height)+"/contents", func(contents) bool { return true })
	if want := (listedBlob{receipt.ID, namespace, len(file)}); listed.Count != 1 || listed.Blobs[0] != want {
		t.Errorf("the contents are %+v, want %+v", listed, want)
	}
	got := w.until("/data/blobs/"+receipt.ID.String(), func(answer) bool { return true })
	if !bytes.Equal(got.body, file) || got.header.Get("Content-Disposition") != "attachment" || got.header.Get("Content-Type") != "application/octet-stream" {
		t.Errorf("read back %d bytes with %v", len(got.body), got.header)
	}

	o := await(w.site, "/data/overview?node=full", func(o overview) bool { return len(o.up()) == 4 && len(o.chain(demo).Blocks) > 0 })
	if c := o.chain(demo); c.Witness != "full" || c.Blocks[len(c.Blocks)-1].Height < receipt.Height || len(o.chain("outside").Blocks) > 0 || o.Network != w.network.Name {
		t.Errorf("the overview is %+v", o)
	}
	w.expect(http.StatusRequestEntityTooLarge, http.MethodPost, onDemo+"/blobs", make([]byte, o.MaxBlobSize+1))
	w.expect(http.StatusBadRequest, http.MethodPost, onDemo+"/blobs?namespace="+strings.Repeat("n", 129), nil)
	w.expect(http.StatusBadRequest, http.MethodPost, onDemo+"/mischief/dance", nil)
	w.expect(http.StatusNotFound, http.MethodGet, onDemo+"/fraud", nil)
}

func TestWithholdingReleaseAndFraud(t *testing.T) {
	w := newWorld(t)
	await(w.site, blockPath(1), func(v blockView) bool { return v.says(api.Accepted, 4) })
	withheld := w.spoil("withhold")
	view := await(w.site, blockPath(withheld), func(v blockView) bool { return v.says(api.Unavailable, 3) })
	if len(view.Missing) == 0 || len(view.Verified) >= view.Verdicts[0].Columns {
		t.Errorf("a withheld block has %v verified and %v missing", view.Verified, view.Missing)
	}
	await(w.site, "/data/overview", func(o overview) bool { return o.chain(demo).FirstUnavailable == withheld })
	for _, height := range []uint64{withheld, withheld + 1} {
		await(w.site, blockPath(height), func(v blockView) bool { return v.stuckAt(withheld, fmt.Sprintf("block %d is unavailable", withheld)) })
	}
	if before := await(w.site, blockPath(withheld-1), func(v blockView) bool { return v.says(api.Accepted, 4) }); before.Verdicts[0].Wait != nil {
		t.Errorf("an accepted block has the wait %+v", before.Verdicts[0].Wait)
	}

	w.expect(http.StatusOK, http.MethodPost, onDemo+"/mischief/release", nil)
	await(w.site, blockPath(withheld), func(v blockView) bool { return v.says(api.Accepted, 4) && len(v.Missing) == 0 })

	spoiled := w.spoil("fraud")
	fraud := await(w.site, onDemo+"/fraud", func(f fraudView) bool { return f.Convinced == 2 })
	if fraud.Height != spoiled || fraud.Kind != "record" || fraud.Lights != 2 || fraud.BlockSize != fillerSize || !strings.Contains(fraud.Reason, "overspends") {
		t.Errorf("block %d was spoiled, and the fraud is %+v", spoiled, fraud)
	}
	file := site{t, "", w.client}.expect(http.StatusOK, http.MethodGet, fraud.URL, nil).body
	if size := len(must(fraudproof.ParseFile(file)).Bytes()); size != fraud.ProofSize {
		t.Errorf("the linked proof has %d bytes, not %d", size, fraud.ProofSize)
	}
	await(w.site, "/data/overview", func(o overview) bool {
		c := o.chain(demo)
		return c.InvalidFrom == spoiled && c.FirstUnavailable == 0 && c.Blocks[len(c.Blocks)-1].Status == api.Invalid
	})
}

func TestAWaitIsToldInTheNodesOwnWords(t *testing.T) {
	w := newWorld(t)
	await(w.site, blockPath(1), func(v blockView) bool { return v.says(api.Accepted, 4) })
	if err := w.nodes["full"].Stop(); err != nil {
		t.Fatal(err)
	}
	_, id, _ := strings.Cut(w.nodes["full"].Address, "/p2p/")
	await(w.site, "/data/overview?node=light-0", func(o overview) bool {
		shown, own := o.chain(demo).Wait, must(w.nodes["light-0"].Status(t.Context())).Chains[demo]
		return shown != nil && own.Stalled && *shown == wait{own.Accepted + 1, strings.ReplaceAll(own.Reason, id, "full"), true}
	})
}

func TestAReasonNamesANodeThatIsDown(t *testing.T) {
	const id = "12D3KooWfull"
	full := sighting{&member{Node: Node{Name: "full-0"}}, api.NodeStatus{Addresses: []string{"/ip4/127.0.0.1/tcp/1/p2p/" + id}}}
	light := sighting{new(member), api.NodeStatus{Chains: map[string]api.ChainStatus{demo: {Reason: "the peer " + id + ", and not " + id + "2"}}}}
	names := peerNames{}
	names.reword(survey{full})
	names.reword(survey{light})
	if got := light.status.Chains[demo].Reason; got != "the peer full-0, and not "+id+"2" {
		t.Error(got)
	}
}

func TestNodesDieOneByOne(t *testing.T) {
	w := newWorld(t)
	await(w.site, blockPath(1), func(v blockView) bool { return v.says(api.Accepted, 4) })
	alive := []string{"producer", "full", "light-0", "light-1"}
	for _, step := range []struct{ killed, witness string }{{"light-0", "light-1"}, {"producer", "light-1"}, {"light-1", "full"}, {"full", ""}} {
		if err := w.nodes[step.killed].Stop(); err != nil {
			t.Fatal(err)
		}
		w.expect(http.StatusOK, http.MethodGet, "/data/overview?node=light-0", nil) // perhaps from a survey that still lists it
		alive = slices.DeleteFunc(alive, func(name string) bool { return name == step.killed })
		await(w.site, "/data/overview?node=light-0", func(o overview) bool {
			c := o.chain(demo)
			return slices.Equal(o.up(), alive) && c.Witness == step.witness && (c.Orders != nil) == slices.Contains(alive, "producer")
		})
		await(w.site, blockPath(1), func(v blockView) bool { return len(v.Verdicts) == len(alive) })
		if step.witness != "" {
			await(w.site, blockPath(1)+"/contents", func(c contents) bool { return c.Count == 1 })
		}
	}
	w.expect(http.StatusServiceUnavailable, http.MethodPost, onDemo+"/blobs", []byte("a file"))
	w.expect(http.StatusServiceUnavailable, http.MethodPost, onDemo+"/mischief/fraud", nil)
	w.expect(http.StatusServiceUnavailable, http.MethodGet, blockPath(1)+"/contents", nil)
}
