package trials

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
)

// blackHole is a custodian that acknowledges every chunk and keeps none.
type blackHole struct {
	protocol.Backend
	stalls bool // or else it answers at once, with nothing
}

func (blackHole) Status(uint64, uint64) protocol.Status          { return protocol.Status{} }
func (blackHole) Headers(uint64, uint64) []chain.Header          { return nil }
func (blackHole) Keep(chain.Header, []byte, []savid.Chunk) error { return nil }

func (blackHole) Consider(_ chain.Header, offered []int) (wanted, refused []int, err error) {
	return offered, nil, nil
}

func (b blackHole) Chunks(ctx context.Context, _ peer.ID, _ das.Request, _ func(das.Piece) error) error {
	if b.stalls {
		<-ctx.Done()
	}
	return ctx.Err()
}

// addCrowd has black holes join from one subnet. Each makes itself known to the
// named servers, and to its neighbours in the DHT.
func (w *world) addCrowd(count int, through ...string) {
	config := p2p.OverlayConfig{Server: true}
	for _, address := range through {
		config.Bootstrap = append(config.Bootstrap, *must(peer.AddrInfoFromString(address)))
	}
	var joining sync.WaitGroup
	for i := range count {
		name := fmt.Sprint("crowd-", i)
		w.sim.Add(name, sim.Spec{IP: netip.AddrFrom4([4]byte{66, 6, byte(i / 250), byte(1 + i%250)})})
		host := must(w.sim.Host(name, p2p.Config{Listen: []multiaddr.Multiaddr{w.sim.ListenAddress(name)}}))
		protocol.Serve(host, protocol.Role{Custodian: true}, map[chain.Hash]protocol.Backend{w.Network.Chains[0].ID: blackHole{stalls: i%2 == 0}})
		overlay := must(p2p.Join(host, config))
		w.Cleanup(func() { _, _ = overlay.Close(), host.Close() })
		joining.Go(func() { _ = overlay.Meet(w.Context()) }) // the trial checks that they were met
		time.Sleep(20 * time.Millisecond)
	}
	joining.Wait()
}

func (w *world) crowdTrial(dishonest, honest, lights int, blocks uint64) {
	full := w.add("full", api.Full)
	producer := w.produce(script{size: 128 << 10})
	w.addMany(honest, api.Custodian)
	w.addCrowd(dishonest, full.Address, producer.Address)
	w.hasPeers(producer.Node, dishonest+honest)
	samplers := w.addMany(lights, api.Light)
	w.upTo(producer, blocks)
	w.reach(blocks, api.Accepted, samplers...)
	var from api.Sources
	for _, light := range samplers {
		for _, block := range must(light.Blocks(w.Context(), mainChain, 1, int(blocks))) {
			from.Custodians, from.Holders = from.Custodians+block.Sources.Custodians, from.Holders+block.Sources.Holders
		}
		if w.progress(light).Anchor != 1 {
			w.Errorf("%s skipped blocks", light.Name)
		}
	}
	w.Logf("%d samples came from custodians, and %d from holders", from.Custodians, from.Holders)
	if from.Custodians <= from.Holders {
		w.Error("that is not most")
	}
}

func TestACrowdFromOneSubnetDoesNotTakeTheCustody(t *testing.T) {
	simulate(t, func(w *world) { w.crowdTrial(20, 3, 1, 3) })
}
