package testnet

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/committeerun"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

// Run plays a scenario on real sockets, tells narration what happens, and leaves
// nothing behind. An error means that it could not be played; whether the nodes
// did as expected is in the report.
func Run(ctx context.Context, config Config, narration io.Writer) (*Report, error) {
	report := &Report{Scenario: config.Scenario, Problems: []string{}}
	if config.Scenario == committee || config.Scenario == all {
		if config.Members < 1 || config.Members > 1024 || config.Faults < 0 || 2*config.Faults >= config.Members {
			return nil, configErrorf("a committee has from 1 to 1024 members and fewer faults than half of them, not %d and %d", config.Members, config.Faults)
		}
	}
	if config.Scenario != committee {
		if err := runChains(ctx, config, &narrator{out: narration, began: time.Now()}, report); err != nil {
			return nil, err
		}
	}
	if config.Scenario == committee || config.Scenario == all {
		fmt.Fprintln(narration, "\nThe same codec as a dispersal committee:")
		result, err := committeerun.Run(ctx, committeerun.Config{
			Members: config.Members, Faults: config.Faults, Data: config.File, Size: config.BlockSize, Narration: narration,
		})
		if err != nil {
			return nil, err
		}
		if report.committee = &result; !result.OK {
			report.Problems = append(report.Problems, "committee: "+result.Problem)
		}
	}
	report.OK = len(report.Problems) == 0
	return report, nil
}

type narrator struct {
	mu    sync.Mutex
	out   io.Writer
	began time.Time
}

func (n *narrator) say(format string, args ...any) {
	n.mu.Lock()
	defer n.mu.Unlock()
	fmt.Fprintf(n.out, "%5.1fs  %s\n", time.Since(n.began).Seconds(), fmt.Sprintf(format, args...))
}

// play is one run of chains.
type play struct {
	Config
	*narrator
	net      *localnet.Net
	members  []*member
	watch    *watch
	departed sync.WaitGroup
}

func (c Config) checkRun() error {
	switch err := c.check(); {
	case err != nil:
		return err
	case c.Full == 0 || c.Light+c.Custodians == 0:
		return configErrorf("a run needs a light node to watch, and a full node, without which none accepts a block")
	case c.Blocks < 1 || c.Blocks > maxBlocks:
		return configErrorf("the number of blocks must be from 1 to %d", maxBlocks)
	case c.Blocks < mischiefHeight && c.Scenario != honest:
		return configErrorf("a producer misbehaves at height %d, so the scenario %s needs at least so many blocks", mischiefHeight, c.Scenario)
	case c.Latency > time.Second:
		return configErrorf("the latency must be at most 1s")
	}
	return c.checkFileLimit()
}

func runChains(ctx context.Context, config Config, narrator *narrator, report *Report) (err error) {
	if err := config.checkRun(); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "colonnade-testnet-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	p := &play{Config: config, narrator: narrator, net: &localnet.Net{Latency: config.Latency}, members: config.roster(config.chainNames())}
	if p.net.Genesis, err = localnet.Create(dir, config.parameters(), config.chainNames()...); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	p.watch = newWatch(p)
	defer func() {
		cancel()
		p.watch.listeners.Wait()
		p.departed.Wait()
		err = errors.Join(err, p.net.Close())
	}()
	p.introduce()
	if err := launch(ctx, p.members, func(m *member, peers []string) error { return p.start(ctx, m, peers) }); err != nil {
		return err
	}
	p.say("All %d nodes have joined. Each producer signs a block every %s.", len(p.members), p.BlockTime)
	return p.observe(ctx, report)
}

func (p *play) introduce() {
	p.say("Starting %d full nodes, %d custodians and %d light nodes on loopback, and a producer for each chain:", p.Full, p.Custodians, p.Light)
	p.say("  main        is honest")
	for _, act := range p.misbehaviours() {
		p.say("  %-11s %s", act, map[mischief.Act]string{
			mischief.Withhold:   "releases one chunk too few of block 3 for anyone to rebuild it",
			mischief.Fraud:      "puts a transfer that overspends into block 3",
			mischief.Equivocate: "signs two headers for height 3",
			mischief.Rescue: fmt.Sprintf("overspends in block 3, answers only light nodes' samples, and leaves; "+
				"its blocks have %s, which the samples of %d light nodes cover", size(p.rescueSize()), p.Light),
		}[act])
	}
}

func (p *play) start(ctx context.Context, m *member, peers []string) error {
	var hooks seam.Hooks
	leave := make(chan struct{})
	if m.Role == api.Producer {
		steering, err := p.steering(p.net.Genesis, m.Chain, uint64(p.Blocks), sync.OnceFunc(func() { close(leave) }))
		if err == nil {
			hooks, err = steering.Hooks()
		}
		if err != nil {
			return err
		}
	}
	started, err := p.net.Start(m.Name, node.Config{Role: m.Role, Peers: peers, BlockTime: p.BlockTime, Deadline: p.deadline()}, hooks)
	if err != nil {
		return err
	}
	m.API, m.P2P, m.client = started.URL, started.Address, started.Client
	if m.samples() {
		p.watch.listen(ctx, m)
	}
	if m.Chain == string(mischief.Rescue) {
		p.departed.Go(func() {
			select {
			case <-leave:
				_ = started.Stop() // closing the net reports it
				p.say("rescue: the producer has left. No custodian or full node had a chunk of block 3 from it.")
			case <-ctx.Done():
			}
		})
	}
	return nil
}

// observe uses the network as a rollup would, waits for the light nodes'
// verdicts, and fills in the report from their answers.
func (p *play) observe(ctx context.Context, report *Report) error {
	patience := 2*time.Duration(p.Blocks)*p.BlockTime + p.FraudWindow + 2*p.deadline() + time.Minute
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var payments error
	var paying sync.WaitGroup
	paying.Go(func() { report.Transfers, payments = p.pay(limited) })
	file, err := p.publish(limited)
	paying.Wait()
	report.File = file
	last := uint64(p.Blocks)
	for _, problem := range []error{err, payments, await(limited, patience, func() error { return p.watch.settled(last) })} {
		if problem != nil {
			report.Problems = append(report.Problems, problem.Error())
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return p.summarize(ctx, report, last)
}

func (p *play) reader() *member {
	samplers := withRole(p.members, api.Custodian, api.Light)
	return samplers[len(samplers)-1]
}

func (p *play) publish(ctx context.Context) (*FileReport, error) {
	name, data := p.FileName, p.File
	if data == nil {
		name, data = "api/openapi.json", []byte(api.OpenAPI())
	}
	receipt, err := p.members[0].client.Submit(ctx, "file", data)
	if err != nil {
		return nil, fmt.Errorf("publishing %q: %w", name, err)
	}
	p.say("main: published %q (%s) in block %d.", name, size(int64(len(data))), receipt.Height)
	report, reader := &FileReport{Name: name, Size: len(data), ID: receipt.ID}, p.reader()
	var read []byte
	if err := await(ctx, time.Hour, func() (err error) { read, err = reader.client.Blob(ctx, receipt.ID); return err }); err != nil {
		return report, fmt.Errorf("reading %q back from %s: %w", name, reader.Name, err)
	}
	if report.Identical = bytes.Equal(read, data); !report.Identical {
		return report, fmt.Errorf("%s returned other bytes than those of %q", reader.Name, name)
	}
	p.say("main: read it back through %s, byte for byte.", reader.Name)
	return report, nil
}

// pay returns how many transfers a light node has proved to have arrived.
func (p *play) pay(ctx context.Context) (int, error) {
	const count, amount = 5, 100
	recipient, _, err := ed25519.GenerateKey(nil)
	if err != nil {
		return 0, err
	}
	var txs []ledger.Transaction
	for nonce := range uint64(count) {
		txs = append(txs, ledger.SignTransfer(p.net.Account, p.net.Network.Chains[0].ID, ledger.Address(recipient), amount, nonce).Transaction())
	}
	outcomes, err := p.members[0].client.Transact(ctx, txs)
	if i := slices.IndexFunc(outcomes, func(o api.Outcome) bool { return o.Error != nil }); i >= 0 {
		err = outcomes[i].Error
	}
	if err != nil {
		return 0, fmt.Errorf("sending transfers: %w", err)
	}
	p.say("main: sent %d transfers of %d in block %d.", count, amount, outcomes[0].Height)
	var account api.Account
	reader := p.reader()
	err = await(ctx, time.Hour, func() (err error) {
		if account, err = reader.client.Account(ctx, mainChain, ledger.Address(recipient)); err == nil && account.Balance != count*amount {
			err = errors.New("not yet")
		}
		return err
	})
	if err != nil {
		return int(account.Balance / amount), fmt.Errorf("%s shows the recipient's balance as %d, not %d: %w", reader.Name, account.Balance, count*amount, err)
	}
	p.say("main: %s checked the recipient's balance of %d against accepted header %d.", reader.Name, account.Balance, account.Height)
	return int(account.Balance / amount), nil
}
