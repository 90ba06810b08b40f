package node

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/produce"
)

const (
	producerKeyFile = "producer.key"
	// stampFile says which file on which disk the key was when the home was last
	// known to be the latest. No copy of the home has the same.
	stampFile = "producer.stamp"
)

// InitProducer makes a producer's key in a home, unless there is one, and
// returns what to list as the producer of its chain in the network file.
func InitProducer(home string) (ledger.Address, error) {
	if err := os.MkdirAll(home, 0o700); err != nil {
		return ledger.Address{}, err
	}
	path := filepath.Join(home, producerKeyFile)
	seed, err := keyfile.Load(path, keyfile.Ed25519)
	if errors.Is(err, fs.ErrNotExist) {
		if seed, err = keyfile.Create(path, keyfile.Ed25519); err == nil {
			err = writeStamp(home)
		}
	}
	if err != nil {
		return ledger.Address{}, err
	}
	return ledger.AddressOf(ed25519.NewKeyFromSeed(seed)), nil
}

func stamp(home string) (string, error) {
	var stat unix.Stat_t
	err := unix.Stat(filepath.Join(home, producerKeyFile), &stat)
	return fmt.Sprintf("%d %d\n", stat.Ino, stat.Ctim.Nano()), err
}

func writeStamp(home string) error {
	current, err := stamp(home)
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(filepath.Join(home, stampFile), 0o600, []byte(current))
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
				n.config.Log.Warn("not following a chain", "error", err)
			}
		}
		if len(n.chains) > 0 {
			err = nil
		}
		return nil, err
	}
	seed, err := keyfile.Load(filepath.Join(n.config.Home, producerKeyFile), keyfile.Ed25519)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the home %s has no producer's key; make one with 'producer init'", n.config.Home)
	} else if err != nil {
		return nil, err
	}
	key = ed25519.NewKeyFromSeed(seed)
	n.chains = slices.DeleteFunc(slices.Clone(network.Chains), func(c *chain.Chain) bool {
		return c.Producer != ledger.AddressOf(key) || n.config.Chain != "" && c.Name != n.config.Chain
	})
	switch {
	case len(n.chains) > 1:
		return nil, configErrorf("the chains %q and %q both have this home's key; name one with --chain", n.chains[0].Name, n.chains[1].Name)
	case len(n.chains) == 0 && n.config.Chain != "":
		return nil, fmt.Errorf("the network has no chain %q with the producer %s of the home %s", n.config.Chain, ledger.AddressOf(key), n.config.Home)
	case len(n.chains) == 0:
		return nil, fmt.Errorf("no chain of the network has the producer %s of the home %s; add one with 'producer init'", ledger.AddressOf(key), n.config.Home)
	}
	_, err = n.chains[0].Opening()
	return key, err
}

func (n *Node) openProducer(key ed25519.PrivateKey) error {
	home := n.config.Home
	current, err := stamp(home)
	if err != nil {
		return err
	}
	written, _ := os.ReadFile(filepath.Join(home, stampFile)) // a missing stamp is a different one
	start := produce.Start{
		KnowsPeers: n.hasPeers, Alone: n.alone, Copied: string(written) != current,
		Vouched: n.config.LatestHome, Recover: n.config.Recover,
		Cleared: func() error {
			if string(written) == current {
				return nil
			}
			return writeStamp(home)
		},
	}
	own := n.followed[0]
	n.producer, err = produce.New(produce.Config{
		Records: own.records, Inbox: own.syncer.Inbox, Judge: own.judge, State: own.state,
		Chunks: n.chunks, Key: key, BlockTime: n.config.BlockTime, Start: start, Hooks: n.hooks,
	})
	own.syncer.Surveyed, own.syncer.Eager = n.producer.Surveyed, n.producer.NeedsSurvey
	return err
}
