package node

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

const (
	reviewInterval = 5 * time.Second
	// absencePatience is how long peers may be gone before the node warns. It leaves
	// them time for a restart.
	absencePatience = 30 * time.Second
)

// keepReviewing raises and clears the warnings that no single event causes, such as
// those about absent peers or growing counters.
func (n *Node) keepReviewing(ctx context.Context) {
	seen := map[string]time.Time{}
	for began := time.Now(); broadcast.Wait(ctx, reviewInterval, nil); {
		n.review()
		if absent := n.absentPeers(seen, began); len(absent) > 0 {
			n.warnings.Raise("peer_unreachable", "", "it cannot reach "+strings.Join(absent, ", ")+"; check that each is running, or take it out of --peer and --verifier")
		} else {
			n.warnings.Clear("peer_unreachable", "")
		}
		// Only a producer warns that it has no peers. Other roles give that as the
		// reason why their chains wait.
		if alone := len(n.peers.Overlay.Peers()) == 0; !alone {
			seen[""] = time.Now()
			n.warnings.Clear("no_peers", "")
		} else if n.config.Role == api.Producer && min(time.Since(began), time.Since(seen[""])) > absencePatience {
			n.warnings.Raise("no_peers", "", "it has no peers, so nobody else has its blocks and none is pruned; check its link, or name a running node with --peer")
		}
	}
}

// absentPeers returns the named peers that the node should be connected to, and has
// not been for a while.
func (n *Node) absentPeers(seen map[string]time.Time, began time.Time) (absent []string) {
	connected := map[peer.ID]bool{}
	for _, id := range n.peers.Overlay.Peers() {
		connected[id] = true
	}
	for _, named := range n.followed[0].judge.Roster.Named() {
		// A plain light node does not stay connected to a named peer that is no full
		// node.
		if connected[peer.ID(judge.Address(named.ID))] || n.config.Role == api.Light && named.Role == verdict.Light {
			seen[named.ID] = time.Now()
		} else if min(time.Since(began), time.Since(seen[named.ID])) > absencePatience {
			absent = append(absent, named.ID)
		}
	}
	return absent
}

// review brings the warnings up to date. It is safe for concurrent use, so every
// request for the status calls it too.
func (n *Node) review() {
	if n.shelf.Err() != nil { // the node is stopping, and says why
		return
	}
	if err := n.shelf.WriteError(); err != nil {
		n.warnings.Raise("cannot_write", "", fmt.Sprintf("it stores and acknowledges nothing new, since %s; free space", err))
	} else {
		n.warnings.Clear("cannot_write", "")
	}
	if err := n.home.Damage(); err != nil {
		n.warnings.Raise("disk_damaged", "", fmt.Sprintf("%s; the node fetches again what it can, but check the disk", err))
	}
	counters := n.peers.Host.Counters()
	n.warnings.NoteGrowth("connections_refused", counters.ConnectionsRefused, "it has refused connections: there were too many from one address, or more than --max-peers allows")
	n.warnings.NoteGrowth("requests_refused", counters.RequestsRefused, "it has refused peers' requests: there were too many, in all or from one peer")
	n.warnings.NoteGrowth("api_busy", n.server.Overloads(), "its API has turned clients away or kept them waiting: there were too many at once")
	n.warnings.NoteGrowth("events_dropped", n.events.CutOff.Load(), "it has cut off a subscriber to its events that did not keep up")
	for _, f := range n.followed {
		if from := archiveFrom(f.records.Progress()); n.config.Archive && from > 1 {
			n.warnings.Raise("archive_incomplete", f.records.Chain.Name,
				fmt.Sprintf("the archive is complete only from block %d; for all blocks, start a new home with an archive that has them as --peer", from))
		}
	}
}
