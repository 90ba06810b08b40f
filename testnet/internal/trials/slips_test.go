package trials

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/store"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

type lockedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *lockedLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *lockedLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *lockedLog) count(text string) int { return strings.Count(l.String(), text) }

// warning waits until a node's warning has a text in it, or for "" until it is gone.
func (w *world) warning(n *localnet.Node, code, text string) (message string) {
	w.Helper()
	w.until(fmt.Sprintf("%s warns of %s with %q", n.Name, code, text), func() error {
		if message = w.warned(n, code); !strings.Contains(message, text) || text == "" && message != "" {
			return fmt.Errorf("it says %q", message)
		}
		return nil
	})
	return message
}

// forgetArchive leaves a stopped full node's home as the first release would have.
func (w *world) forgetArchive(name string) {
	home := must(store.Open(w.home(name), store.Owner{Role: "full node", Network: w.Network.ID.String()}, slog.New(slog.DiscardHandler)))
	var batch store.Batch
	batch.Delete("/node/archive/1")
	w.check(errors.Join(home.Commit(&batch), home.Close()))
}

func TestArchiveStaysOneUntilToldOtherwise(t *testing.T) {
	simulate(t, func(w *world) {
		plain, archive := w.add("plain", api.Full), w.join("archive", node.Config{Role: api.Full, Archive: true}, seam.Hooks{})
		p := w.produce(script{config: node.Config{BlockTime: 20 * time.Second}})
		w.flowing(p, "the first blocks are pruned", w.prunedAt(2, plain, p.Node))
		restart := func(n *localnet.Node, config node.Config, forget bool) *localnet.Node {
			if w.stop(n); forget {
				w.forgetArchive(n.Name)
			}
			config.Role, config.Peers = api.Full, []string{p.Address}
			n = w.open(n.Name, config, seam.Hooks{})
			time.Sleep(time.Minute)
			return n
		}
		for _, forget := range []bool{false, true, false} {
			archive = restart(archive, node.Config{}, forget)
			if w.reach(1, api.Accepted, archive); w.progress(archive).ArchiveFrom != 1 || w.warned(archive, "archive_incomplete") != "" {
				w.Errorf("it reports %+v", w.progress(archive))
			}
		}
		w.warning(archive, "archive_presumed", "--archive=false")
		if plain = restart(plain, node.Config{}, true); must(plain.Status(w.Context())).Archive {
			w.Error("a home that has been pruning is taken for an archive")
		}
		plain = restart(plain, node.Config{Archive: true}, false)
		w.warning(plain, "archive_incomplete", fmt.Sprintf("from block %d;", w.progress(plain).Oldest))
		archive = restart(restart(archive, node.Config{EndArchive: true}, false), node.Config{}, false)
		if err := w.prunedAt(1, archive)(); err != nil || must(archive.Status(w.Context())).Archive {
			w.Errorf("it is still an archive: %v", err)
		}
	}, shortRetention)
}

func (w *world) wipe(name string) {
	w.check(w.sim.Machine(name).Disk.Files().RemoveAll(store.DataDir(w.home(name))))
}

func TestProducerWithoutItsHistorySignsOnlyWhenTold(t *testing.T) {
	for _, keyOnly := range []bool{false, true} {
		simulate(t, func(w *world) {
			full := w.add("full", api.Full)
			p := w.produce(script{fill: w.paying()})
			w.upTo(p, 3)
			w.reach(3, api.Accepted, full)
			w.check(p.Stop())
			w.stop(full)
			if w.wipe(p.Name); keyOnly {
				w.check(os.Remove(filepath.Join(w.home(p.Name), "producer.stamp")))
			}
			// Neither being alone, nor a peer that is new to the chain, shows anything.
			for _, peers := range [][]string{{}, {w.open("newcomer", node.Config{Role: api.Full, Peers: []string{}}, seam.Hooks{}).Address}} {
				n := w.open(p.Name, node.Config{Role: api.Producer, Peers: peers}, seam.Hooks{})
				w.warning(n, "not_signing", "none of the chain's blocks")
				if time.Sleep(time.Minute); w.progress(n).Head > 0 || n.Health(w.Context()) == nil {
					w.Fatalf("it reports %+v", w.progress(n))
				}
				w.stop(n)
			}
			full = w.restart(full, seam.Hooks{})
			p = w.produce(script{fill: w.paying(), config: node.Config{Recover: true}})
			w.upTo(p, 5)
			w.reach(5, api.Accepted, full)
		})
	}
}

func TestNewProducerMayStopBeforeItsFirstBlock(t *testing.T) {
	simulate(t, func(w *world) {
		name := localnet.ProducerName(mainChain)
		n := w.open(name, node.Config{Role: api.Producer}, seam.Hooks{})
		time.Sleep(node.DefaultBlockTime / 2)
		n = w.restart(n, seam.Hooks{})
		w.reach(1, api.Accepted, n)
		w.warning(n, "no_peers", "--peer")
	})
}

func TestRecoveryFromBeyondTheRetentionNamesItsWayOut(t *testing.T) {
	simulate(t, func(w *world) {
		full := w.add("full", api.Full)
		run := func(config node.Config) *producer {
			config.BlockTime = 20 * time.Second
			return w.produce(script{fill: w.paying(), config: config})
		}
		p := run(node.Config{})
		w.upTo(p, 2)
		w.check(p.Stop())
		backup := w.imageOf(p.Name)
		p = run(node.Config{})
		w.flowing(p, "what the backup lacks is pruned", w.prunedAt(4, full))
		w.check(p.Stop())
		w.putBack(p.Name, backup, "", nil)

		p = run(node.Config{Recover: true})
		advice := regexp.MustCompile(`--trust main:(\d+):(\w+)`).FindStringSubmatch(w.warning(p.Node, "not_signing", "--trust main:"))
		w.check(p.Stop())
		anchor := node.Anchor{Chain: mainChain, Height: must(strconv.ParseUint(advice[1], 10, 64))}
		w.check(anchor.Hash.UnmarshalText([]byte(advice[2])))
		p = run(node.Config{Recover: true, Trust: []node.Anchor{anchor}})
		w.upTo(p, anchor.Height+2)
		w.reach(anchor.Height+2, api.Accepted, full)
		w.paid(p.Node, anchor.Height+2)
		w.warning(p.Node, "not_signing", "")
	}, shortRetention)
}

func TestShortfallsAreLoggedOnceAndShownWhileTheyLast(t *testing.T) {
	simulate(t, func(w *world) {
		var log lockedLog
		full := w.add("full", api.Full)
		custodian := must(w.Start("custodian", node.Config{Role: api.Custodian, Peers: w.bootstrap, Quota: 1, Log: slog.New(slog.NewTextHandler(&log, nil))}, seam.Hooks{}))
		p := w.produce(script{size: 4 << 10, config: node.Config{Peers: []string{full.Address, custodian.Address}}})
		w.upTo(p, 5)
		w.warning(custodian, "custody_full", "--quota")
		w.warning(p.Node, "chunks_not_placed", "only 0 of")
		if list := must(full.Status(w.Context())).Warnings; len(list) > 0 {
			w.Errorf("a node that does its job warns of %+v", list)
		}

		w.sim.Machine(custodian.Name).Disk.SetSize(1 << 20)
		w.upTo(p, 8)
		w.warning(custodian, "cannot_write", "free space")
		w.sim.Machine(custodian.Name).Disk.SetSize(0)
		w.flowing(p, "it writes again", func() error { return custodian.Health(w.Context()) })
		w.warning(custodian, "cannot_write", "")

		w.stop(full)
		w.warning(custodian, "peer_unreachable", full.Address[strings.LastIndex(full.Address, "/")+1:])
		w.restart(full, seam.Hooks{})
		w.warning(custodian, "peer_unreachable", "")
		for _, code := range []string{"custody_full", "cannot_write", "peer_unreachable"} {
			if count := log.count("code=" + code); count != 1 {
				w.Errorf("%s is in the log %d times", code, count)
			}
		}
	}, func(p *chain.Parameters) { p.FraudWindow = time.Second })
}
