package judge

import (
	"log/slog"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/node/internal/chaindb"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/telemetry"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/store"
)

func TestTheOfferIsFreshWithoutARound(t *testing.T) {
	for name, c := range map[string]struct {
		retention, slept time.Duration
		want             uint64
	}{
		"a short sleep lets a block expire": {time.Hour, 20 * time.Minute, 2},
		"a long one is an absence":          {time.Hour, 40 * time.Minute, 0},
		"the retention is short":            {4 * time.Second, 1500 * time.Millisecond, 2},
	} {
		t.Run(name, func(t *testing.T) {
			now := verdict.Time{Wall: time.Unix(1_800_000_000, 0)}
			j := judgeInTouch(t, &now, c.retention, c.retention*3/4, c.retention/4, 0)
			if got := j.Offer(); got != 1 {
				t.Fatalf("before its sleep it offers block %d, want 1", got)
			}
			now.Wall = now.Wall.Add(c.slept) // the steady clock stands still
			if got := j.Offer(); got != c.want {
				t.Errorf("it offers block %d, want %d", got, c.want)
			}
		})
	}
}

// judgeInTouch returns the judge of a full node that has accepted blocks of the given
// ages, and has just heard the producer.
func judgeInTouch(t *testing.T, now *verdict.Time, retention time.Duration, ages ...time.Duration) *Judge {
	check := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	log, last := slog.New(slog.DiscardHandler), uint64(len(ages))
	home, err := store.Open(t.TempDir(), store.Owner{}, log)
	check(err)
	t.Cleanup(func() { _ = home.Close() })
	held, err := records.Open(records.Config{
		Chain: &chain.Chain{}, DB: chaindb.New(home, log).Chain(chain.Hash{}), Now: func() verdict.Time { return *now },
		Log: log, Metrics: telemetry.NewMetrics().Chain("main"), Events: &telemetry.Feed{},
	})
	check(err)
	for i, age := range ages {
		check(held.AddHeaders([]chain.Header{{Height: uint64(i + 1), Time: uint64(now.Wall.Add(-age).UnixMilli())}}))
	}
	check(held.SetAnchor(0, 1))
	check(held.Accept(1, last))
	j, err := Open(Config{
		Records: held, Rules: verdict.Rules{Role: verdict.Full, Retention: retention},
		Roster: &Roster{peers: protocol.Client{Overlay: &p2p.Overlay{}}},
	})
	check(err)
	j.Observe([]verdict.Peer{{Role: verdict.Producer, Asked: true, Answered: true, Head: last, Offer: 1, Clock: now.Wall}}, true)
	return j
}
