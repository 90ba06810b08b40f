package light

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/telemetry"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/store"
)

// emptyNetwork has no peers, and counts how often it was asked to hold custodians.
type emptyNetwork struct {
	das.Network
	approaches atomic.Int64
}

func (*emptyNetwork) Survey(context.Context, [][]byte) bool { return false }
func (*emptyNetwork) Custodians([]byte, int) []das.Peer     { return nil }
func (*emptyNetwork) Connected() []das.Peer                 { return nil }
func (n *emptyNetwork) Hold(chain.Hash, []das.Peer)         { n.approaches.Add(1) }

// A new node hears of the head first, and can tell only later that the chain is busy.
func TestABusyChainIsApproachedOnceInWhateverOrderItsHeadersCome(t *testing.T) {
	for name, c := range map[string]struct {
		arrivals [][]uint64
		want     int64
	}{
		"together":       {[][]uint64{{6, 7, 8, 9}}, 1},
		"the head first": {[][]uint64{{9}, {6, 7, 8}}, 1},
		"backwards":      {[][]uint64{{9}, {8}, {7}, {6}}, 1},
		"too few":        {[][]uint64{{9}, {8}, {1}}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			bubble.Run(t, func(t *testing.T) {
				network := &emptyNetwork{}
				sampler := Sampler{Records: newRecords(t), Chunks: das.New(network, 2)}
				var running sync.WaitGroup
				t.Cleanup(running.Wait)
				running.Go(func() { sampler.KeepApproaching(t.Context()) })
				for _, heights := range c.arrivals {
					for _, height := range heights {
						header := chain.Header{Height: height, Size: 1 << 20}
						if err := sampler.Records.AddHeaders([]chain.Header{header}); err != nil {
							t.Fatal(err)
						}
						sampler.Records.Release(header)
					}
					time.Sleep(5 * approachPause)
				}
				if got := network.approaches.Load(); got != c.want {
					t.Errorf("it approached the custodians %d times, not %d", got, c.want)
				}
			})
		})
	}
}

func newRecords(t *testing.T) *records.Chain {
	log := slog.New(slog.DiscardHandler)
	home, err := store.Open(t.TempDir(), store.Owner{}, log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = home.Close() })
	held, err := records.Open(records.Config{
		Chain: &chain.Chain{}, DB: chaindb.New(home, log).Chain(chain.Hash{}), Now: func() verdict.Time { return verdict.Time{Wall: time.Now()} },
		Log: log, Metrics: telemetry.NewMetrics().Chain("main"), Events: &telemetry.Feed{},
	})
	if err != nil {
		t.Fatal(err)
	}
	return held
}
