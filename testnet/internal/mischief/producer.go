// Package mischief is every way in which the testnet makes a node misbehave. It
// works through the hooks of package seam, so no real node has a flag for any of
// it. Start at [Producer], and at [Liar] for the other roles.
package mischief

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
)

// Act is what a producer does wrong with one block.
type Act string

const (
	// Withhold releases only k-1 chunks.
	Withhold Act = "withhold"
	// Fraud includes a transfer that overspends.
	Fraud Act = "fraud"
	// Rescue is Fraud, with chunks only for the samples of plain light nodes.
	Rescue Act = "rescue"
	// Equivocate signs two headers.
	Equivocate Act = "equivocate"
	// Release is an order that ends all withholding.
	Release Act = "release"
)

// Producer steers a producer. Set its fields before [Producer.Hooks].
type Producer struct {
	Chain *chain.Chain
	// Key is the producer's, and Account one with a balance on the chain.
	Key, Account ed25519.PrivateKey
	// Plan says what to do at which heights.
	Plan map[uint64]Act
	// Size, if set, says to how many bytes to fill a block with a random blob.
	Size func(height uint64) int64
	// Honest makes it only fill blocks: it takes no orders, and heeds its peers.
	Honest bool
	// Journal, if set, is a file in which the plan outlives the process.
	Journal string
	// Leave, if set, is called after a Rescue, once so many light nodes have had
	// their samples or it is no use waiting.
	Leave  func()
	Lights int

	mu      sync.Mutex
	ordered Act // for the next block
	served  map[string]bool
	leaving *time.Timer
}

// Hooks returns what makes a producer follow the plan.
func (p *Producer) Hooks() (seam.Hooks, error) {
	if p.Honest {
		return seam.Hooks{Finish: p.finish}, nil
	}
	if p.Plan = maps.Clone(p.Plan); p.Plan == nil {
		p.Plan = map[uint64]Act{}
	}
	p.served = map[string]bool{}
	data, err := os.ReadFile(p.Journal)
	if err == nil {
		err = json.Unmarshal(data, &p.Plan)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return seam.Hooks{Deaf: true, Finish: p.finish, Published: p.published, Serve: p.serve, Network: p.network, Routes: p.routes}, err
}

func (p *Producer) act(height uint64) Act {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.Plan[height]
}

// Order makes the producer misbehave with its next block, or release what it
// has withheld.
func (p *Producer) Order(act Act) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if act != Release {
		p.ordered = act
		return
	}
	for height, planned := range p.Plan {
		if planned == Withhold {
			p.Plan[height] = Release
		}
	}
	p.save()
}

func (p *Producer) save() {
	if data, _ := json.Marshal(p.Plan); p.Journal != "" {
		_ = atomicfile.WriteBytes(p.Journal, 0o644, data) // without it, a restart makes the producer honest
	}
}

// routes lets the dashboard give orders, and see the plan by height.
func (p *Producer) routes(mux *httpd.Mux) {
	show := func(w http.ResponseWriter, _ *http.Request) error {
		p.mu.Lock()
		state := map[string]any{"next": p.ordered, "plan": maps.Clone(p.Plan)}
		p.mu.Unlock()
		return httpd.JSON(w, http.StatusOK, state)
	}
	mux.Handle("GET /testnet/mischief", 8, show)
	mux.Handle("POST /testnet/mischief/{act}", 8, func(w http.ResponseWriter, r *http.Request) error {
		act := Act(r.PathValue("act"))
		if act != Withhold && act != Fraud && act != Equivocate && act != Release {
			return httpd.Errorf(http.StatusBadRequest, "the acts are withhold, release, fraud and equivocate")
		}
		p.Order(act)
		return show(w, r)
	})
}

func (p *Producer) finish(draft *chain.Draft) (chain.Header, []byte) {
	p.mu.Lock()
	if p.ordered != "" {
		p.Plan[draft.Height()], p.ordered = p.ordered, ""
		p.save()
	}
	p.mu.Unlock()
	// A draft takes no invalid record, so an empty blob keeps the place of one.
	place := -1
	if act := p.act(draft.Height()); act == Fraud || act == Rescue {
		if record, err := draft.AddBlob("", nil); err == nil {
			place = record
		}
	}
	if p.Size != nil {
		if room := p.Size(draft.Height()) - draft.Size() - chain.RecordSize; room >= 0 {
			filler := make([]byte, room)
			_, _ = rand.Read(filler)
			_, _ = draft.AddBlob("filler", filler) // a block too full for it needs none
		}
	}
	header, data := draft.Finish(time.Now())
	if place >= 0 {
		p.overspend(draft.State(), data[place*chain.RecordSize:][:chain.RecordSize])
	}
	return header, data
}

// overspend turns a record into a transfer of one more than its sender has.
func (p *Producer) overspend(state ledger.Tree, encoded []byte) {
	account, _ := state.Account(ledger.AddressOf(p.Account)) // the ledger is whole
	record, _ := chain.ParseRecord(encoded)                  // the draft made it
	tx := ledger.SignTransfer(p.Account, p.Chain.ID, p.Chain.Producer, account.Balance+1, account.Nonce).Transaction()
	record.Blob, record.Transaction = nil, &tx
	copy(encoded, record.Bytes())
}

// patienceToLeave is how long a producer waits for light nodes to sample.
const patienceToLeave = 15 * time.Second

func (p *Producer) published(header chain.Header, gossip func(chain.Header)) {
	if p.act(header.Height) == Equivocate {
		header.Time++
		gossip(header.Signed(p.Key))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for height, act := range p.Plan {
		if act == Rescue && height <= header.Height && p.Leave != nil && p.leaving == nil {
			p.leaving = time.AfterFunc(patienceToLeave, p.Leave)
		}
	}
}

// sampled notes a light node that has had its samples of a block to be rescued.
func (p *Producer) sampled(light string) {
	const flush = 300 * time.Millisecond // for the last answer to leave the socket
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.served[light] = true; len(p.served) >= p.Lights && p.Leave != nil {
		if p.leaving != nil {
			p.leaving.Stop()
		}
		p.leaving = time.AfterFunc(flush, p.Leave)
	}
}
