package protocol

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/p2p"
)

// In these tests a bare libp2p host plays one side of a conversation from its file.

var anyLoopbackPort = multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")

type conversation struct {
	protocol        libp2pprotocol.ID
	asker, answerer []byte
}

func readConversation(name string) (c conversation) {
	text := must(os.ReadFile(filepath.Join("testdata", "v1", name+".txt")))
	must(fmt.Sscanf(string(text), "protocol %s\nasker %x\nanswerer %x\n", &c.protocol, &c.asker, &c.answerer))
	return c
}

func bareHost(t *testing.T, listening libp2p.Option) host.Host {
	bare := must(libp2p.New(listening, libp2p.ProtocolVersion(Namespace(fixed.chain.Network)), libp2p.DisableMetrics(), libp2p.DisableRelay()))
	t.Cleanup(func() { _ = bare.Close() })
	return bare
}

func joined(t *testing.T, config p2p.OverlayConfig) Client {
	own := must(p2p.NewHost(p2p.Config{Namespace: Namespace(fixed.chain.Network), Listen: []multiaddr.Multiaddr{anyLoopbackPort}}))
	client := Client{Host: own, Overlay: must(p2p.Join(own, config))}
	t.Cleanup(func() { _ = errors.Join(client.Overlay.Close(), own.Close()) })
	return client
}

func TestVersion1ReferralWaitsForACustodianAtWork(t *testing.T) {
	want, custodian := readConversation("referral-working"), bareHost(t, libp2p.ListenAddrs(anyLoopbackPort))
	custodian.SetStreamHandler(want.protocol, func(s network.Stream) {
		defer func() { _ = s.Close() }()
		asked := make([]byte, len(want.asker))
		if _, err := io.ReadFull(s, asked); err == nil && bytes.Equal(asked, want.asker) {
			_, _ = s.Write(want.answerer)
		}
	})
	client := joined(t, p2p.OverlayConfig{})
	if err := client.Host.Connect(t.Context(), peer.AddrInfo{ID: custodian.ID(), Addrs: custodian.Addrs()}); err != nil {
		t.Fatal(err)
	}
	held, refused, err := client.Refer(t.Context(), das.Peer(custodian.ID()), fixed.block.Header, map[das.Peer][]int{goodSource: {0, 1}, badSource: {2}})
	if err != nil || !slices.Equal(held, []int{0, 2}) || !slices.Equal(refused, []int{1}) {
		t.Errorf("it holds %v and refuses %v: %v", held, refused, err)
	}
}

func TestVersion1ReachTellsAServerWhetherItCanBeDialled(t *testing.T) {
	for name, listening := range map[string]libp2p.Option{"reach": libp2p.ListenAddrs(anyLoopbackPort), "reach-failed": libp2p.NoListenAddrs} {
		t.Run(name, func(t *testing.T) {
			want, asker, server := readConversation(name), bareHost(t, listening), joined(t, p2p.OverlayConfig{Server: true})
			// Only a server of the DHT is called back.
			asker.SetStreamHandler(libp2pprotocol.ID(Namespace(fixed.chain.Network)+"/kad/1.0.0"), func(s network.Stream) { _ = s.Reset() })
			met := server.Overlay.Arrival()
			if err := asker.Connect(t.Context(), server.Host.Info()); err != nil {
				t.Fatal(err)
			}
			<-met
			s := must(asker.NewStream(t.Context(), server.Host.Info().ID, want.protocol))
			must(s.Write(want.asker))
			if got, err := io.ReadAll(s); err != nil || !bytes.Equal(got, want.answerer) {
				t.Errorf("it answers %x: %v", got, err)
			}
		})
	}
}
