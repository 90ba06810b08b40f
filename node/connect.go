package node

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/internal/protocol"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/store"
)

const (
	nodeKeyFile = "node.key"
	memoryKey   = "/node/memory"
	anyPort     = "/ip4/127.0.0.1/tcp/0"
)

// memory is what a node remembers of the network between runs. It is a
// convenience: a node works, if less well, without any of it.
type memory struct {
	Listen string   `json:"listen"` // the ports that it chose for itself
	API    string   `json:"api"`
	Peers  []string `json:"peers"`
	ID     string   `json:"id"` // its own peer id, which shows if its key has changed
}

type addresses struct {
	peers            []peer.AddrInfo // verifiers included
	verifiers        []peer.ID
	listen, announce []multiaddr.Multiaddr
}

func (c Config) addresses() (a addresses, err error) {
	var failures [5]error
	a.peers, failures[0] = parsePeers(slices.Concat(c.Peers, c.Verifiers))
	a.verifiers, failures[3] = c.verifiers()
	a.listen, failures[1] = parseAddresses("address to listen on", c.Listen)
	a.announce, failures[2] = parseAddresses("address to announce", c.Announce)
	failures[4] = c.checkMapPort(a.listen)
	return a, cmp.Or(failures[:]...)
}

// bind starts the API's listener, the host and the overlay.
func (n *Node) bind(a addresses) error {
	if stored, err := n.home.Get(memoryKey); err == nil {
		_ = json.Unmarshal(stored, &n.memory)
	}
	if err := n.bindAPI(); err != nil {
		return err
	}
	key, err := n.identity()
	if err != nil {
		return err
	}
	overlay := overlayFor(n.chains)
	overlay.Server, overlay.Bootstrap = n.config.Role != api.Light, a.peers
	overlay.Remembered, _ = parsePeers(n.memory.Peers)
	if n.config.Role == api.Full || n.config.Role == api.Producer {
		overlay.Provide = overlay.Seek
	}
	n.hasPeers = len(overlay.Bootstrap)+len(overlay.Remembered) > 0
	n.peers, err = join(p2p.Config{
		Namespace: protocol.Namespace(n.config.Network), Key: key, Announce: a.announce, MapPort: n.config.MapPort,
		MaxPeers: n.config.MaxPeers, Dial: n.hooks.Dial, Bind: n.hooks.Listen, Log: n.config.Log,
	}, overlay)
	if err == nil {
		n.closers = append(n.closers, n.peers.Host.Close, n.peers.Overlay.Close)
	}
	return err
}

// identity returns the node's key. The key's file has no checksum, so the node
// detects damage by comparing its peer id with the one that it had last time.
func (n *Node) identity() (crypto.PrivKey, error) {
	path := filepath.Join(n.config.Home, nodeKeyFile)
	seed, err := keyfile.LoadOrCreate(path, keyfile.Ed25519)
	if err != nil {
		return nil, fmt.Errorf("%w; restore it, or remove it to get a new peer id", err)
	}
	key, err := crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed))
	if err != nil {
		return nil, err
	}
	id, err := peer.IDFromPrivateKey(key)
	if last := n.memory.ID; err == nil && last != id.String() {
		if last != "" {
			n.warnings.Note("new_peer_id", "", fmt.Sprintf("%s has changed, so peers that name the id %s no longer reach this node; restore the file, or give them its new address", path, last))
		}
		n.memory.ID = id.String()
		n.remember()
	}
	return key, err
}

func overlayFor(chains []*chain.Chain) p2p.OverlayConfig {
	return p2p.OverlayConfig{
		Seek: convert.Each(chains, func(c *chain.Chain) []byte { return protocol.HolderKey(c.ID) }),
		Keep: map[string]int{protocol.Full: protocol.KeptFullNodes},
	}
}

func join(hostConfig p2p.Config, overlayConfig p2p.OverlayConfig) (protocol.Client, error) {
	host, err := p2p.NewHost(hostConfig)
	if err != nil {
		return protocol.Client{}, err
	}
	overlay, err := p2p.Join(host, overlayConfig)
	if err != nil {
		return protocol.Client{}, errors.Join(err, host.Close())
	}
	return protocol.Client{Host: host, Overlay: overlay}, nil
}

func (n *Node) bindAPI() (err error) {
	n.server, err = httpd.ListenWith(n.hooks.Listen, cmp.Or(n.config.API, n.memory.API, ":0"), n.config.access())
	if n.config.API == "" {
		if err != nil {
			n.server, err = httpd.ListenWith(n.hooks.Listen, ":0", n.config.access())
		}
		if err == nil {
			n.memory.API = n.server.URL()
		}
	}
	if err == nil {
		// Once it has served, it is closed already.
		n.closers = append(n.closers, func() error { _ = n.server.Close(); return nil })
	}
	return err
}

func (n *Node) listen(addresses []multiaddr.Multiaddr) error {
	if len(addresses) > 0 {
		_, err := n.peers.Host.Listen(addresses...)
		return err
	}
	last, err := multiaddr.NewMultiaddr(n.memory.Listen)
	var bound []multiaddr.Multiaddr
	if err == nil {
		bound, err = n.peers.Host.Listen(last)
	}
	if err != nil {
		if n.memory.Listen != "" {
			n.warnings.Note("new_port", "", fmt.Sprintf("%s, where it listened last time, is taken, so peers need its new address; choose a fixed one with --listen", n.memory.Listen))
		}
		bound, err = n.peers.Host.Listen(multiaddr.StringCast(anyPort))
	}
	if err == nil {
		n.memory.Listen = bound[0].String()
		n.remember()
	}
	return err
}

func (n *Node) remember() {
	data, _ := json.Marshal(n.memory) // strings always encode
	var batch store.Batch
	batch.Put(memoryKey, data)
	if err := n.home.Commit(&batch); err != nil {
		n.config.Log.Debug("cannot remember peers", "error", err)
	}
}

// keepRemembering saves the known servers soon after one appears, so that even a
// node that is killed early finds its way back without its bootstrap peer.
func (n *Node) keepRemembering(ctx context.Context) {
	const shortest, longest = 200 * time.Millisecond, time.Minute
	for pause := shortest; ; pause = min(2*pause, longest/4) {
		arrival := n.peers.Overlay.Arrival()
		known := formatPeers(n.peers.Overlay.Known()...)
		if slices.Sort(known); len(known) > 0 && !slices.Equal(known, n.memory.Peers) {
			n.memory.Peers = known
			n.remember()
		}
		if ctx.Err() != nil {
			return
		}
		broadcast.Wait(ctx, longest, arrival)
		broadcast.Wait(ctx, pause, nil)
	}
}
