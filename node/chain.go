package node

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/node/internal/acquire"
	"github.com/colonnade-da/colonnade/node/internal/blobs"
	"github.com/colonnade-da/colonnade/node/internal/custody"
	"github.com/colonnade-da/colonnade/node/internal/full"
	"github.com/colonnade-da/colonnade/node/internal/headers"
	"github.com/colonnade-da/colonnade/node/internal/httpapi"
	"github.com/colonnade-da/colonnade/node/internal/judge"
	"github.com/colonnade-da/colonnade/node/internal/light"
	"github.com/colonnade-da/colonnade/node/internal/prune"
	"github.com/colonnade-da/colonnade/node/internal/records"
	"github.com/colonnade-da/colonnade/node/internal/repair"
	"github.com/colonnade-da/colonnade/node/internal/room"
	"github.com/colonnade-da/colonnade/node/internal/serve"
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// followed is a node's work on one chain, put together from what its role needs.
type followed struct {
	records  *records.Chain
	room     *room.Room
	judge    *judge.Judge
	syncer   *headers.Syncer
	backend  *serve.Backend
	api      *httpapi.Chain
	state    *full.State // nil on a light node
	acquirer *acquire.Acquirer
	repairer repair.Repairer
	// roleTasks are what only the node's role does, such as running blocks.
	roleTasks []func(context.Context)
}

var ruleRoles = map[api.Role]verdict.Role{api.Producer: verdict.Producer, api.Full: verdict.Full, api.Custodian: verdict.Light, api.Light: verdict.Light}

func (n *Node) follow(c *chain.Chain, chunks *das.Client, roster *judge.Roster) (*followed, error) {
	held, err := records.Open(records.Config{
		Chain: c, DB: n.shelf.Chain(c.ID), Now: n.now, Quota: n.config.ChainQuota,
		Log: n.config.Log, Metrics: n.metrics.Chain(c.Name), Events: &n.events, Warnings: n.warnings,
	})
	if err != nil {
		return nil, err
	}
	f, trusted := &followed{records: held, room: n.house.Room(held)}, n.config.trusted(c.Name)
	f.judge, err = judge.Open(judge.Config{Records: held, Roster: roster, SlowLink: n.slowLink, Room: f.room, Rules: verdict.Rules{
		Role: ruleRoles[n.config.Role], FraudWindow: c.Network.FraudWindow, Retention: c.Network.Retention,
		Deadline: n.config.Deadline, Archive: n.config.Archive, Trust: trusted.Height, Quorum: n.config.Quorum,
	}})
	if err != nil {
		return nil, err
	}
	inbox, err := headers.NewInbox(held, n.peers.Overlay, headers.Trusted{Height: trusted.Height, Hash: trusted.Hash}, n.hooks.Deaf)
	if err != nil {
		return nil, err
	}
	f.syncer = &headers.Syncer{Poller: headers.Poller{Inbox: inbox, Judge: f.judge, Peers: n.peers}, Beat: n.beat}
	held.Metrics.Gauge("chain_bytes", "What the chain takes on disk, as counted against its quota.", held.DB.Size)
	f.acquirer = &acquire.Acquirer{Records: held, Judge: f.judge, Overlay: n.peers.Overlay, Room: f.room}
	f.repairer = repair.Repairer{Records: held, Chunks: chunks, Overlay: n.peers.Overlay, Turn: n.repairs}
	f.backend = &serve.Backend{Records: held, Inbox: inbox, Judge: f.judge, Acquirer: f.acquirer}
	f.api = &httpapi.Chain{Reader: &blobs.Reader{Records: held, Inbox: inbox, Judge: f.judge, Chunks: chunks, OnlyAccepted: n.config.RequireAccepted}}
	if f.judge.Rules.Role == verdict.Light {
		n.addLight(f, chunks)
	} else if err := n.addFull(f, chunks); err != nil {
		return nil, err
	}
	return f, nil
}

func (n *Node) addLight(f *followed, chunks *das.Client) {
	sampler := light.Sampler{Records: f.records, Chunks: chunks, Bits: n.config.SampleBits}
	acceptor := &light.Acceptor{Records: f.records, Poller: f.syncer.Poller}
	f.acquirer.Attempt, f.syncer.NextRound = sampler.Sample, acceptor.NextRound
	f.roleTasks = append(f.roleTasks, acceptor.Run, sampler.KeepApproaching)
	f.api.Accounts = light.Accounts{Records: f.records, Peers: n.peers}
	if n.config.Role == api.Custodian {
		f.backend.Custodian = &custody.Keeper{
			Records: f.records, Inbox: f.syncer.Inbox, Judge: f.judge, Chunks: chunks, Overlay: n.peers.Overlay,
			Quota: n.config.Quota / int64(len(n.chains)),
		}
	}
}

func (n *Node) addFull(f *followed, chunks *das.Client) (err error) {
	if f.state, err = full.OpenState(f.records); err != nil {
		return err
	}
	f.acquirer.Attempt, f.acquirer.InOrder = full.Rebuilder{Records: f.records, Chunks: chunks}.Rebuild, true
	runner := &full.Runner{Records: f.records, Inbox: f.syncer.Inbox, Judge: f.judge, State: f.state, Room: f.room, Peers: n.peers}
	f.roleTasks = append(f.roleTasks, runner.Run, f.state.Tidy)
	f.api.Accounts, f.backend.States = f.state, f.state
	return nil
}

// run works until ctx ends or the node cannot go on.
func (f *followed) run(ctx context.Context) error {
	tasks, ctx := errgroup.WithContext(ctx)
	pruner := &prune.Pruner{Records: f.records, Inbox: f.syncer.Inbox, Judge: f.judge}
	for _, task := range append(f.roleTasks, f.acquirer.Run, f.repairer.Run, pruner.Run) {
		tasks.Go(func() error { task(ctx); return nil })
	}
	tasks.Go(func() error { return f.syncer.Run(ctx) })
	return tasks.Wait()
}

func (f *followed) status() api.ChainStatus {
	status, why := f.records.Status(), f.judge.Explain()
	if f.judge.Rules.Archive {
		status.ArchiveFrom = archiveFrom(f.records.Progress())
	}
	status.Waiting, status.Reason, status.Stalled = why.Code(), why.String(), why.Level() != verdict.Healthy
	return status
}
