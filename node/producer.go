package node

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/internal/base/mounts"
	"github.com/colonnade-da/colonnade/internal/stamp"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/produce"
	"github.com/colonnade-da/colonnade/store"
)

// InitProducer makes a producer's key in a home, unless there is one, and
// returns what to list as the producer of its chain in the network file.
func InitProducer(home string) (ledger.Address, error) {
	if err := atomicfile.MkdirAll(home, 0o700); err != nil {
		return ledger.Address{}, err
	}
	path := filepath.Join(home, stamp.KeyName)
	seed, err := keyfile.Load(path, keyfile.Ed25519)
	if errors.Is(err, fs.ErrNotExist) {
		if seed, err = keyfile.Create(path, keyfile.Ed25519); err == nil {
			err = stamp.Write(home, stamp.Stamp{})
		}
	}
	if err != nil {
		return ledger.Address{}, err
	}
	return ledger.AddressOf(ed25519.NewKeyFromSeed(seed)), nil
}

// readStamp reads the producer's stamp. It must run before the home is opened:
// opening creates a database, which would hide that the old one is gone.
func (n *Node) readStamp() (err error) {
	home := n.config.Home
	if n.stamp, err = stamp.Read(home); err != nil || !n.stamp.Version1 || !n.stamp.InPlace {
		return err
	}
	// The first release's stamp does not say whether the home has signed a block. But
	// that release made home.json when it first ran. If that file is there and the
	// database is not, the producer may have lost blocks that it signed.
	_, used := mounts.At(home).Stat(filepath.Join(home, "home.json"))
	if _, gone := mounts.At(home).Stat(store.DataDir(home)); used == nil && gone != nil {
		n.stamp.Signed = []chain.Hash{n.chains[0].ID}
		return stamp.Write(home, n.stamp)
	}
	return nil
}

// stampShortened notes in the stamp that the home has lost its latest writes. The
// damage no longer shows once they are dropped, and this note keeps a later start
// without --recover from signing.
func (n *Node) stampShortened() error {
	n.stamp.Shortened = true
	return n.writeStamp(true)
}

func (n *Node) writeStamp(signed bool) error {
	if id := n.chains[0].ID; signed && !slices.Contains(n.stamp.Signed, id) {
		n.stamp.Signed = append(n.stamp.Signed, id)
	}
	return stamp.Write(n.config.Home, n.stamp)
}

// chooseChains settles which chains the node follows, and returns a producer's key.
func (n *Node) chooseChains() (key ed25519.PrivateKey, err error) {
	network := n.config.Network
	if n.config.Role != api.Producer {
		for _, c := range network.Chains {
			if !n.config.follows(c.Name) {
				continue
			}
			if _, err = c.Opening(); err == nil {
				n.chains = append(n.chains, c)
			} else {
				n.warnings.Raise("unsupported", c.Name, fmt.Sprintf("it does not follow the chain: %s", err))
			}
		}
		if len(n.chains) > 0 {
			err = nil
		}
		return nil, err
	}
	seed, err := keyfile.Load(filepath.Join(n.config.Home, stamp.KeyName), keyfile.Ed25519)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the home %s has no producer's key; restore its %s, or make one with 'producer init'", n.config.Home, stamp.KeyName)
	} else if err != nil {
		return nil, fmt.Errorf("%w; restore it from a backup", err)
	}
	key = ed25519.NewKeyFromSeed(seed)
	n.chains = slices.DeleteFunc(slices.Clone(network.Chains), func(c *chain.Chain) bool {
		return c.Producer != ledger.AddressOf(key) || n.config.Chain != "" && c.Name != n.config.Chain
	})
	const ifDamaged = "if its " + stamp.KeyName + " is damaged, restore it"
	switch {
	case len(n.chains) > 1:
		return nil, configErrorf("the chains %q and %q both have this home's key; name one with --chain", n.chains[0].Name, n.chains[1].Name)
	case len(n.chains) == 0 && n.config.Chain != "":
		return nil, fmt.Errorf("the network has no chain %q with the producer %s of the home %s; %s", n.config.Chain, ledger.AddressOf(key), n.config.Home, ifDamaged)
	case len(n.chains) == 0:
		return nil, fmt.Errorf("no chain of the network has the producer %s of the home %s; add one with 'producer init', or %s", ledger.AddressOf(key), n.config.Home, ifDamaged)
	}
	_, err = n.chains[0].Opening()
	return key, err
}

func (n *Node) openProducer(key ed25519.PrivateKey) error {
	// A copied home may have signed on any chain of its key. What peers or the
	// operator say about this chain does not clear the others, so they count as
	// signed.
	for _, c := range n.config.Network.Chains {
		if !n.stamp.InPlace && c != n.chains[0] && c.Producer == ledger.AddressOf(key) && !slices.Contains(n.stamp.Signed, c.ID) {
			n.stamp.Signed = append(n.stamp.Signed, c.ID)
		}
	}
	start := produce.Start{
		KnowsPeers: n.hasPeers, Alone: n.alone, Copied: !n.stamp.InPlace, Shortened: n.stamp.Shortened, New: n.stamp.IsNew(n.chains[0].ID),
		Vouched: n.config.LatestHome, Recover: n.config.Recover,
		Stamp: func(signed bool) error {
			n.stamp.Shortened = false
			return n.writeStamp(signed)
		},
	}
	var err error
	own := n.followed[0]
	n.producer, err = produce.New(produce.Config{
		Records: own.records, Inbox: own.syncer.Inbox, Judge: own.judge, State: own.state,
		Peers: n.peers, RequirePlacement: n.config.RequirePlacement,
		Chunks: n.chunks, Key: key, BlockTime: n.config.BlockTime, Start: start, Hooks: n.hooks,
	})
	own.syncer.Surveyed, own.syncer.Eager = n.producer.Surveyed, n.producer.NeedsSurvey
	return err
}
