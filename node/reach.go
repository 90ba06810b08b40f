package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

const unreachableWarning = "unreachable"

func (c Config) checkMapPort(listen []multiaddr.Multiaddr) error {
	switch {
	case !c.MapPort:
		return nil
	case len(c.Announce) > 0:
		return configErrorf("a node that maps its port learns its public address from the router, so it cannot announce another")
	case !slices.ContainsFunc(listen, func(address multiaddr.Multiaddr) bool { return !manet.IsIPLoopback(address) }):
		return configErrorf("a router cannot forward a port to loopback; listen on an address like /ip4/0.0.0.0/tcp/7600")
	}
	return nil
}

// watchReach warns for as long as the node's peers cannot dial it.
func (n *Node) watchReach(ctx context.Context) {
	loss, remedy := "new nodes cannot find it", "open and forward its port, and set --listen and --announce, or try --map-port"
	if n.config.Role == api.Custodian {
		loss = "it is given no chunks and serves no samples"
	}
	if n.config.MapPort {
		remedy = "the router has mapped no port that works; forward one by hand and set --announce"
	}
	for n.config.Role != api.Light && broadcast.Wait(ctx, time.Second, nil) {
		if err := n.peers.Overlay.Unreachable(); err != nil {
			n.warnings.Raise(unreachableWarning, "", fmt.Sprintf("%v, so %s: %s", err, loss, remedy))
		} else {
			n.warnings.Clear(unreachableWarning, "")
		}
	}
}
