package trials

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

var everyRole = []api.Role{api.Producer, api.Full, api.Custodian, api.Light}

// A promise is something that a node has told another. It checks that a later
// run of the node still stands by it.
type promise func(*powerRun) error

// A powerRun is a node's life from one power cut to the next.
type powerRun struct {
	*localnet.Node
	powered context.Context // ends at the cut
	backend protocol.Backend

	mu       sync.Mutex // keeps promises and the cut in order
	promises []promise
}

func (r *powerRun) promise(p promise) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.powered.Err() == nil {
		r.promises = append(r.promises, p)
	}
}

// watchedNetwork promises that the indices which a node asks for are its samples.
type watchedNetwork struct {
	das.Network
	run *powerRun
}

func (n watchedNetwork) Fetch(ctx context.Context, from das.Peer, request das.Request, receive func(das.Piece)) (int64, error) {
	height, asked := request.Header.Height, slices.Clone(request.Indices)
	n.run.promise(func(later *powerRun) error {
		block, err := later.Block(later.powered, mainChain, height)
		if err == nil && slices.ContainsFunc(asked, func(index int) bool { return !slices.Contains(block.Samples, index) }) {
			err = fmt.Errorf("it asked for %v of block %d, and its samples are now %v", asked, height, block.Samples)
		}
		return err
	})
	return n.Network.Fetch(ctx, from, request, receive)
}

// watchedCustody promises the chunks that a custodian acknowledges.
type watchedCustody struct {
	protocol.Backend
	run *powerRun
}

func (c watchedCustody) Keep(header chain.Header, commitments []byte, chunks []savid.Chunk) error {
	if err := c.Backend.Keep(header, commitments, chunks); err != nil {
		return err
	}
	kept := map[int]string{}
	request := das.Request{Header: header}
	for _, chunk := range chunks {
		kept[chunk.Index], request.Indices = string(chunk.Entries), append(request.Indices, chunk.Index)
	}
	slices.Sort(request.Indices)
	c.run.promise(func(later *powerRun) error {
		served := 0
		err := later.backend.Chunks(later.powered, "", request, func(piece das.Piece) error {
			for _, chunk := range piece.Chunks {
				if kept[chunk.Index] == string(chunk.Entries) {
					served++
				}
			}
			return nil
		})
		if err == nil && served != len(kept) {
			err = fmt.Errorf("it acknowledged %d chunks of block %d, and has %d", len(kept), header.Height, served)
		}
		return err
	})
	return nil
}

// powerOn starts a node whose power fails before so many writes to its disk,
// those of starting included. A negative number is never.
func (w *world) powerOn(name string, config node.Config, writes int) *powerRun {
	r, machine := new(powerRun), w.sim.Machine(name)
	powered, cut := context.WithCancel(w.Context())
	r.powered = powered
	w.Cleanup(cut)
	machine.Disk.Fail(func(op errorfs.Op) error {
		r.mu.Lock()
		defer r.mu.Unlock()
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && powered.Err() == nil {
			if writes--; writes == -1 {
				cut()
				machine.PowerOff()
			}
		}
		return nil
	})
	hooks := seam.Hooks{Serve: func(honest protocol.Backend, _ func(peer.ID) bool) protocol.Backend {
		r.backend = honest
		return watchedCustody{honest, r}
	}}
	if config.Role == api.Light || config.Role == api.Custodian {
		hooks.Network = func(honest das.Network) das.Network { return watchedNetwork{honest, r} }
	}
	var complaints lockedLog
	config.Peers, config.Log = w.bootstrap, slog.New(slog.NewTextHandler(&complaints, &slog.HandlerOptions{Level: slog.LevelWarn}))
	started, err := w.Start(name, config, hooks)
	if r.Node = started; err != nil && powered.Err() == nil || complaints.count("damaged") > 0 {
		w.Fatalf("after a power cut: %v %s", err, complaints.String())
	}
	return r
}

// use makes a node promise what only its API shows, until its power fails.
func (w *world) use(r *powerRun, random *rand.Rand) {
	for r.powered.Err() == nil {
		if status, err := r.Status(r.powered); err == nil {
			accepted := status.Chains[mainChain].Accepted
			r.promise(func(later *powerRun) error {
				if accepted == 0 {
					return nil
				}
				block, err := later.Block(later.powered, mainChain, accepted)
				if err == nil && block.Status != api.Accepted {
					err = fmt.Errorf("block %d was accepted, and is now %s", accepted, block.Status)
				}
				return err
			})
		}
		if r.Config.Role != api.Producer {
			time.Sleep(300 * time.Millisecond)
			continue
		}
		blob := bytes.Repeat(fmt.Append(nil, random.Uint64()), 1+random.IntN(100))
		receipt, err := r.Submit(r.powered, "", blob)
		if err != nil {
			continue
		}
		r.promise(func(later *powerRun) error { _, err := later.Blob(later.powered, receipt.ID); return err })
		payer := ledger.AddressOf(w.Account)
		if account, err := r.Account(r.powered, mainChain, payer); err == nil && random.IntN(2) == 0 {
			if _, err := r.Transfer(r.powered, ledger.SignTransfer(w.Account, w.Network.Chains[0].ID, ledger.Address{byte(account.Nonce)}, 1, account.Nonce)); err == nil {
				r.promise(func(later *powerRun) error {
					now, err := later.Account(later.powered, mainChain, payer)
					if err == nil && now.Nonce <= account.Nonce {
						err = fmt.Errorf("the transfer with nonce %d is gone", account.Nonce)
					}
					return err
				})
			}
		}
	}
}

func cutPower(t *testing.T, role api.Role, cuts int) {
	simulate(t, func(w *world) {
		witness, name := w.add("witness", api.Full), "victim"
		config, random := node.Config{Role: role, BlockTime: time.Second}, rand.New(rand.NewPCG(1, 2))
		if role == api.Producer {
			name = localnet.ProducerName(mainChain)
		} else {
			w.produce(script{size: 1 << 10, fill: w.paying(), config: node.Config{BlockTime: time.Second}}).allow(chain.MaxHeight)
		}
		var promises []promise
		checked := 0
		// A check that the next cut interrupts is repeated.
		keeps := func(r *powerRun) {
			for ; checked < len(promises) && r.powered.Err() == nil; checked++ {
				if err := promises[checked](r); r.powered.Err() != nil {
					return
				} else if err != nil {
					w.Fatalf("promise %d is broken: %v", checked, err)
				}
			}
		}
		for range cuts {
			r := w.powerOn(name, config, random.IntN(250))
			if r.Node != nil {
				keeps(r)
				w.use(r, random)
				_ = r.Stop() // a machine without power has no last words
			}
			r.mu.Lock()
			promises = append(promises, r.promises...)
			r.mu.Unlock()
		}
		last := w.powerOn(name, config, -1)
		checked = 0
		keeps(last)
		head := w.progress(witness).Head
		w.reach(head+2, api.Accepted, last.Node, witness)
		if proven := w.progress(witness).InvalidFrom; proven > 0 || len(promises) < cuts/4 || w.metric(witness, "colonnade_peers_dropped_total") > 0 {
			w.Errorf("after %d promises, the witness reports %+v", len(promises), w.progress(witness))
		}
		w.Logf("%d cuts, %d promises, %d blocks", cuts, len(promises), head)
	}, func(p *chain.Parameters) { p.FraudWindow = time.Second })
}

func TestPowerCutsBreakNoPromise(t *testing.T) {
	for _, role := range everyRole {
		t.Run(string(role), func(t *testing.T) { cutPower(t, role, 5) })
	}
}
