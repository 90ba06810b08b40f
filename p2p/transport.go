package p2p

import (
	"context"
	"errors"
	"net"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/transport"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

func transports(config Config, below *wires) libp2p.Option {
	// With port reuse, two nodes would share a port without an error.
	options := []tcp.Option{tcp.DisableReuseport()}
	if config.Dial != nil {
		options = append(options, tcp.WithDialerForAddr(func(multiaddr.Multiaddr) (tcp.ContextDialer, error) {
			return dialer(config.Dial), nil
		}))
	}
	overTCP := libp2p.Transport(func(upgrader transport.Upgrader, resources network.ResourceManager) (transport.Transport, error) {
		upgrader = wiringUpgrader{upgrader, below}
		plain, err := tcp.NewTCPTransport(upgrader, resources, nil, options...)
		if config.Bind == nil {
			return plain, err
		}
		return &boundTransport{plain, upgrader, config.Bind}, err
	})
	if config.Bind != nil {
		return overTCP
	}
	return libp2p.ChainOptions(overTCP, libp2p.Transport(quic.NewTransport))
}

type dialer func(ctx context.Context, network, address string) (net.Conn, error)

func (d dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	return d(ctx, network, address)
}

// boundTransport is TCP with listeners from [Config.Bind].
type boundTransport struct {
	*tcp.TcpTransport
	upgrader transport.Upgrader
	bind     func(network, address string) (net.Listener, error)
}

func (t *boundTransport) Listen(address multiaddr.Multiaddr) (transport.Listener, error) {
	family, hostPort, err := manet.DialArgs(address)
	if err != nil {
		return nil, err
	}
	plain, err := t.bind(family, hostPort)
	if err != nil {
		return nil, err
	}
	listener, err := manet.WrapNetListener(plain)
	if err != nil {
		return nil, errors.Join(err, plain.Close())
	}
	return t.upgrader.UpgradeGatedMaListener(t, t.upgrader.GateMaListener(listener)), nil
}
