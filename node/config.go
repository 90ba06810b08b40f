package node

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

// The defaults of a [Config].
const (
	DefaultBlockTime  = 2 * time.Second
	DefaultDeadline   = 10 * time.Second
	DefaultSampleBits = 30
	DefaultQuota      = 10 << 30
)

const (
	minBlockTime  = time.Millisecond
	maxSampleBits = 128
	maxVerifiers  = 32
	// A plain light node keeps few connections; the others serve many.
	lightPeers  = 48
	serverPeers = 1024
	leastPeers  = 8
)

// ErrConfig marks an error in a [Config] or [SampleConfig] itself.
var ErrConfig = errors.New("invalid setting")

func configErrorf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrConfig, fmt.Errorf(format, args...))
}

// Config describes a node. Role, Home and Network are required; every other
// field has a default in its zero value.
type Config struct {
	Role    api.Role
	Home    string // a directory, created on first use
	Network *chain.Network
	Log     *slog.Logger // none by default

	// Peers are multiaddresses with a peer id, through which to join.
	Peers []string
	// Listen holds TCP and QUIC multiaddresses. The default is a TCP port on
	// loopback, the same as last time if it is free.
	Listen []string
	// Announce, if set, is what peers are told to dial in place of Listen.
	Announce []string
	// MapPort asks the router, by UPnP or NAT-PMP, to forward a port to Listen.
	MapPort bool
	// MaxPeers is 48 by default for a plain light node, and else 1024. Beside those, a
	// node that samples may hold up to 1.5 times as many connections to custodians.
	MaxPeers int
	// API is HOST:PORT, by default chosen like Listen. Other hosts than loopback
	// need an APIToken.
	API, APIToken string
	// APIReadToken is a token that cannot write. On a node that is no producer it
	// may be the only one.
	APIReadToken string
	// APIOrigins are the web origins whose pages may use the API.
	APIOrigins []string
	// RequireAccepted makes the API serve blobs only of accepted blocks.
	RequireAccepted bool

	// Verifiers are full nodes, given like Peers. A light node that has any accepts
	// a block only when Quorum of them have run it; by default, all.
	Verifiers []string
	Quorum    int

	// Follow names the chains that a light or full node follows. The default is
	// all those whose state machine it knows.
	Follow []string
	// ChainQuota bounds what each followed chain takes on disk, in bytes. A chain that
	// has used up its quota waits. The default is no limit.
	ChainQuota int64

	// Trust names the header to start from, for any of the chains.
	Trust []Anchor
	// Archive keeps blocks beyond the network's retention. The home remembers it,
	// and stays an archive until it is opened with EndArchive.
	Archive, EndArchive bool
	// Deadline is how long a block's data may be missing before it is unavailable.
	Deadline time.Duration
	// SampleBits makes a light node's chance of being fooled at most 2^-SampleBits.
	SampleBits int
	// Quota bounds a custodian's chunks, in bytes. Each chain gets an equal share.
	Quota int64

	// Chain is a producer's, and is needed only if several have its key.
	Chain     string
	BlockTime time.Duration
	// RequirePlacement makes a producer acknowledge data only once others could
	// rebuild its block without it.
	RequirePlacement bool
	// Recover lets a producer whose home is an old copy fetch its later blocks
	// and go on from them. Make sure that no other producer has the key.
	Recover bool
	// LatestHome vouches that a producer's home is no old copy, so that it signs
	// without first hearing from a peer.
	LatestHome bool
}

// Anchor is a header that a node takes on trust, with all before it.
type Anchor struct {
	Chain  string
	Height uint64
	Hash   chain.Hash
}

func (c Config) withDefaults() (Config, error) {
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	c.BlockTime, c.Deadline = cmp.Or(c.BlockTime, DefaultBlockTime), cmp.Or(c.Deadline, DefaultDeadline)
	c.SampleBits, c.Quota = cmp.Or(c.SampleBits, DefaultSampleBits), cmp.Or(c.Quota, DefaultQuota)
	if c.MaxPeers == 0 && c.Role == api.Light {
		c.MaxPeers = lightPeers
	}
	c.MaxPeers = cmp.Or(c.MaxPeers, serverPeers)
	switch {
	case c.Role != api.Producer && c.Role != api.Full && c.Role != api.Custodian && c.Role != api.Light:
		return c, configErrorf("there is no role %q", c.Role)
	case c.Home == "" || c.Network == nil:
		return c, configErrorf("a node needs a home and a network")
	case c.Archive && c.EndArchive:
		return c, configErrorf("a home cannot both be an archive and stop being one")
	case c.BlockTime < minBlockTime:
		return c, configErrorf("the block time must be at least %s", minBlockTime)
	case c.Deadline < 0 || c.Quota < 0 || c.ChainQuota < 0:
		return c, configErrorf("the deadline and the quota must not be negative")
	case c.MaxPeers < leastPeers:
		return c, configErrorf("a node needs room for at least %d peers", leastPeers)
	}
	if access, err := c.access().Checked(); err != nil {
		return c, configErrorf("%w", err)
	} else if c.Role == api.Producer && access.ReadToken != "" && access.Token == "" {
		return c, configErrorf("with only --api-read-token nobody could write to the producer; set --api-token too")
	}
	if err := c.settleQuorum(); err != nil {
		return c, err
	}
	if err := c.checkFollow(); err != nil {
		return c, err
	}
	trusted := map[string]bool{}
	for _, anchor := range c.Trust {
		if _, err := c.Network.Chain(anchor.Chain); err != nil {
			return c, configErrorf("the header to trust: %w", err)
		} else if trusted[anchor.Chain] || anchor.Height < 1 || anchor.Height > chain.MaxHeight {
			return c, configErrorf("trust one header of the chain %q, at a height from 1", anchor.Chain)
		} else if !c.follows(anchor.Chain) {
			return c, configErrorf("the header to trust is of the chain %q, which the node does not follow; add it with --follow", anchor.Chain)
		}
		trusted[anchor.Chain] = true
	}
	return c, checkSampleBits(c.SampleBits)
}

func (c Config) checkFollow() error {
	if c.Role == api.Producer && (len(c.Follow) > 0 || c.ChainQuota != 0) {
		return configErrorf("a producer follows just its own chain, and has no quota for it")
	}
	for _, name := range c.Follow {
		named, err := c.Network.Chain(name)
		if err == nil {
			_, err = named.Opening()
		}
		if err != nil {
			return configErrorf("the chain to follow: %w", err)
		}
	}
	return nil
}

func (c Config) follows(chainName string) bool {
	return len(c.Follow) == 0 || slices.Contains(c.Follow, chainName)
}

func (c Config) access() httpd.Access {
	return httpd.Access{Token: c.APIToken, ReadToken: c.APIReadToken, Origins: c.APIOrigins}
}

func (c *Config) settleQuorum() error {
	verifiers, err := c.verifiers()
	switch {
	case err != nil:
		return err
	case len(verifiers) > 0 && c.Role != api.Light && c.Role != api.Custodian:
		return configErrorf("only a light node has verifiers; a full node or producer runs every block itself")
	case len(verifiers) > maxVerifiers:
		return configErrorf("a node may have at most %d verifiers, not %d", maxVerifiers, len(verifiers))
	case len(verifiers) == 0 && c.Quorum != 0:
		return configErrorf("a quorum needs verifiers; name them with --verifier")
	case c.Quorum < 0 || c.Quorum > len(verifiers):
		return configErrorf("the quorum must be from 1 to the number of different verifiers, which is %d, not %d", len(verifiers), c.Quorum)
	}
	c.Quorum = cmp.Or(c.Quorum, len(verifiers))
	return nil
}

// verifiers returns the id of each verifier once, even if it was given with several
// addresses.
func (c Config) verifiers() ([]peer.ID, error) {
	infos, err := parsePeers(c.Verifiers)
	return peer.AddrInfosToIDs(infos), err
}

// trusted returns the anchor that the operator named for a chain, or the zero one.
func (c Config) trusted(chainName string) Anchor {
	for _, anchor := range c.Trust {
		if anchor.Chain == chainName {
			return anchor
		}
	}
	return Anchor{}
}

func checkSampleBits(bits int) error {
	if bits < 1 || bits > maxSampleBits {
		return configErrorf("the sample bits must be from 1 to %d, not %d", maxSampleBits, bits)
	}
	return nil
}

func parseAddresses(what string, texts []string) (addresses []multiaddr.Multiaddr, err error) {
	for _, text := range texts {
		address, err := multiaddr.NewMultiaddr(strings.TrimSpace(text))
		if err != nil {
			return nil, configErrorf("the %s %q is no multiaddress like /ip4/127.0.0.1/tcp/7600", what, text)
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}

func parsePeers(texts []string) ([]peer.AddrInfo, error) {
	addresses, err := parseAddresses("peer", texts)
	if err != nil {
		return nil, err
	}
	for i, address := range addresses {
		if transport, id := peer.SplitAddr(address); id == "" || len(transport) == 0 {
			return nil, configErrorf("the peer %q needs an address and then /p2p/ID, as a node prints them when it starts", texts[i])
		}
	}
	return peer.AddrInfosFromP2pAddrs(addresses...)
}

func formatPeers(peers ...peer.AddrInfo) []string {
	texts := []string{}
	for _, info := range peers {
		for _, address := range info.Addrs {
			texts = append(texts, fmt.Sprintf("%s/p2p/%s", address, info.ID))
		}
	}
	return texts
}
