package judge

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/test"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/p2p"
)

// A status can arrive before identify has ended, or after the connection has closed.
func TestANamedPeerThatHasNotSaidWhatItSpeaksKeepsItsRole(t *testing.T) {
	host, err := p2p.NewHost(p2p.Config{Namespace: "/test"})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = host.Close() }()
	named := verdict.Peer{ID: test.RandPeerIDFatal(t).String(), Rank: verdict.Named}
	roster := &Roster{peers: protocol.Client{Host: host}, named: []verdict.Peer{named}, isFull: map[string]bool{}}
	heard := named
	roster.Met(&heard, chain.Hash{}, true)
	if round := roster.Named(); heard.Role != named.Role || round[0].Role != named.Role {
		t.Errorf("it was taken for %v, and is remembered as %v", heard.Role, round[0].Role)
	}
}
