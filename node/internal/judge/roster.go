package judge

import (
	"encoding/json"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/store"
)

// rolesKey is where the home notes which of the named peers are full nodes. A full
// node that is down must still count as one after this node restarts.
const rolesKey = "/node/full-nodes/1"

// Roster knows the rank and role of peers. A node's chains share one. It is
// safe for concurrent use.
type Roster struct {
	peers protocol.Client
	home  *store.Home
	named []verdict.Peer // with id and rank

	mu     sync.Mutex
	isFull map[string]bool
}

// NewRoster returns the roster of a node whose bootstrap peers include these verifiers.
func NewRoster(peers protocol.Client, verifiers []peer.ID, home *store.Home) *Roster {
	r := &Roster{peers: peers, home: home, isFull: map[string]bool{}}
	// A named peer whose role is lost counts as a full node until it answers.
	var remembered map[string]bool
	if data, err := home.Get(rolesKey); err == nil {
		_ = json.Unmarshal(data, &remembered)
	}
	for _, id := range slices.Sorted(slices.Values(peers.Bootstrap())) {
		named := verdict.Peer{ID: peer.ID(id).String(), Rank: verdict.Named}
		if slices.Contains(verifiers, peer.ID(id)) {
			named.Rank = verdict.Verifier
		}
		if isFull, met := remembered[named.ID]; met {
			r.isFull[named.ID] = isFull
		}
		r.named = append(r.named, named)
	}
	return r
}

// Address turns the ID of a [verdict.Peer] back into a peer that can be called.
func Address(id string) das.Peer {
	decoded, _ := peer.Decode(id) // the roster encoded it
	return das.Peer(decoded)
}

// Connected reports whether the node has a peer.
func (r *Roster) Connected() bool { return len(r.peers.Overlay.Peers()) > 0 }

func (r *Roster) knowsServers() bool { return len(r.named)+len(r.peers.Overlay.Known()) > 0 }

// Named returns the peers that the operator named.
func (r *Roster) Named() []verdict.Peer {
	named := append([]verdict.Peer{}, r.named...)
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range named {
		if isFull, met := r.isFull[named[i].ID]; isFull {
			named[i].Role = verdict.Full
		} else if met {
			named[i].Role = verdict.Light
		}
	}
	return named
}

// A Round says which peers to ask for their statuses. It also lists the named peers
// that are not asked, since the rules need them.
type Round []verdict.Peer

// Round returns a round that asks nobody yet.
func (r *Roster) Round() Round { return r.Named() }

// FullNodes returns a round that asks every verifier, and every peer that is a full
// node or may be one.
func (r *Roster) FullNodes() Round {
	round := r.Round()
	for i := range round {
		round[i].Asked = round[i].Role != verdict.Light || round[i].Rank == verdict.Verifier
	}
	round.Ask(verdict.Full, r.peers.FullNodes()...)
	return round
}

// Ask adds peers to a round. Those that are new to it are taken for the given
// role until they answer.
func (r *Round) Ask(role verdict.Role, ids ...das.Peer) {
	for _, id := range ids {
		text := peer.ID(id).String()
		if i := slices.IndexFunc(*r, func(p verdict.Peer) bool { return p.ID == text }); i >= 0 {
			(*r)[i].Asked = true
		} else {
			*r = append(*r, verdict.Peer{ID: text, Role: role, Asked: true})
		}
	}
}

// Met sets the role of a peer that has just answered about a chain.
func (r *Roster) Met(p *verdict.Peer, chainID chain.Hash, follows bool) {
	id, host := peer.ID(Address(p.ID)), r.peers.Host
	// Identified comes before Speaks. If libp2p's identify exchange ended in between,
	// the other order would take a full node for a light one.
	identified := r.peers.Identified(Address(p.ID))
	produces := host.Speaks(id, protocol.Producer(chainID))
	isFull := host.Speaks(id, protocol.Full) && !produces
	switch {
	case p.Rank == verdict.Stranger:
	// The peer has not said what it speaks: identify was too slow, or the connection
	// has just closed. The peer keeps the role that it had.
	case !isFull && !identified:
		return
	default:
		isFull = r.remember(p, isFull)
	}
	switch {
	case follows && isFull:
		p.Role = verdict.Full
	case follows && produces:
		p.Role = verdict.Producer
	default:
		p.Role = verdict.Light
	}
}

// remember reports whether a named peer was a full node when the node first met it.
// An honest home never changes its role, and a producer must not promote itself to a
// named full node. Only a verifier may turn into a full node later, since the
// operator has said that it is one.
func (r *Roster) remember(p *verdict.Peer, isFull bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if was, met := r.isFull[p.ID]; met && (was || !isFull || p.Rank != verdict.Verifier) {
		return was
	}
	r.isFull[p.ID] = isFull
	data, _ := json.Marshal(r.isFull) // strings and booleans always encode
	var batch store.Batch
	batch.Put(rolesKey, data)
	_ = r.home.Apply(&batch) // if this is lost, the peer counts as a full node until it answers
	return isFull
}
