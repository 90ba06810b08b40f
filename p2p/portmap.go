package p2p

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	natpmp "github.com/jackpal/go-nat-pmp"
	"github.com/libp2p/go-libp2p/core/network"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-netroute"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

const (
	// A router that restarts forgets its leases, so they are much shorter than the
	// two hours that RFC 6886 suggests.
	portLease = 10 * time.Minute
	// A request to the router cannot be cancelled, so Close may have to wait for one.
	routerTimeout = time.Second
	// After a failure the pause before the next try doubles, up to this.
	longestRouterPause = time.Minute
)

// portMapper adds NAT-PMP to libp2p's NAT manager, which it keeps for UPnP. libp2p's
// own NAT-PMP never finds the router on Linux: it asks for the route to 0.0.0.0, and
// go-netroute refuses that.
type portMapper struct {
	basichost.NATManager
	network network.Network
	log     *slog.Logger
	stop    context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex
	leases map[localPort]lease
}

// A localPort is a "tcp" or "udp" port that the host listens on.
type localPort struct {
	protocol string
	number   int
}

// A lease is a router's promise to forward a public address to a local port.
type lease struct {
	router       *natpmp.Client // nil until a router has granted one
	public       netip.AddrPort
	expires, due time.Time     // due is when to ask the router again
	pause        time.Duration // since the last request, if that failed
}

func (h *Host) newPortMapper(n network.Network) basichost.NATManager {
	ctx, stop := context.WithCancel(context.Background())
	m := &portMapper{NATManager: basichost.NewNATManager(n), network: n, log: h.log, stop: stop, leases: map[localPort]lease{}}
	m.running.Go(func() { m.run(ctx) })
	return m
}

// run keeps a lease for each port that the host listens on, and gives them back at the end.
func (m *portMapper) run(ctx context.Context) {
	for broadcast.Wait(ctx, time.Second, nil) {
		for _, address := range m.network.ListenAddresses() {
			if port, ok := mappable(address); ok && ctx.Err() == nil {
				m.renewIfDue(port)
			}
		}
	}
	var releasing sync.WaitGroup
	for port, held := range m.leases { // no other goroutine writes to it
		if held.router != nil {
			// A lifetime of zero removes a mapping. If the request is lost, the lease runs out.
			releasing.Go(func() { _, _ = held.router.AddPortMapping(port.protocol, port.number, 0, 0) })
		}
	}
	releasing.Wait()
}

func (m *portMapper) renewIfDue(port localPort) {
	held := m.lease(port)
	if time.Now().Before(held.due) {
		return
	}
	if granted, err := requestLease(port, held.public); err == nil {
		held = granted
	} else {
		m.log.Debug("no port mapping by NAT-PMP", "protocol", port.protocol, "port", port.number, "error", err)
		held.pause = min(max(2*held.pause, time.Second), longestRouterPause)
		held.due = time.Now().Add(held.pause)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.leases[port] = held
}

// requestLease asks the router to forward a port. It asks for the public port of the
// last lease, if there was one, since peers know that port.
func requestLease(port localPort, last netip.AddrPort) (lease, error) {
	router, err := findRouter()
	if err != nil {
		return lease{}, err
	}
	outside, err := router.GetExternalAddress()
	if err != nil {
		return lease{}, err
	}
	ip := netip.AddrFrom4(outside.ExternalIPAddress)
	if !ip.IsGlobalUnicast() {
		return lease{}, errors.New("the router has no outside address")
	}
	wanted := port.number
	if last.IsValid() {
		wanted = int(last.Port())
	}
	asked := time.Now()
	granted, err := router.AddPortMapping(port.protocol, port.number, wanted, int(portLease/time.Second))
	if err != nil {
		return lease{}, err
	}
	lifetime := min(time.Duration(granted.PortMappingLifetimeInSeconds)*time.Second, portLease)
	if int(granted.InternalPort) != port.number || granted.MappedExternalPort == 0 || lifetime == 0 {
		return lease{}, errors.New("the router did not grant the port")
	}
	public := netip.AddrPortFrom(ip, granted.MappedExternalPort)
	return lease{router: router, public: public, expires: asked.Add(lifetime), due: asked.Add(lifetime / 2)}, nil
}

// findRouter returns a client of the gateway through which the machine now reaches the internet.
func findRouter() (*natpmp.Client, error) {
	routes, err := netroute.New()
	if err != nil {
		return nil, err
	}
	// Any public address would do. The lookup sends nothing to it.
	_, gateway, _, err := routes.Route(net.IPv4(198, 41, 0, 4))
	if err != nil {
		return nil, err
	}
	if gateway == nil || gateway.IsUnspecified() {
		return nil, errors.New("the route to the internet has no gateway")
	}
	return natpmp.NewClientWithTimeout(gateway, routerTimeout), nil
}

// mappable returns the port of a listening address, if a router can forward to it.
// NAT-PMP knows only IPv4.
func mappable(address multiaddr.Multiaddr) (localPort, bool) {
	if ip := ipOf(address); len(address) < 2 || !ip.Is4() || !ip.IsUnspecified() && !ip.IsGlobalUnicast() {
		return localPort{}, false
	}
	protocol := address[1].Protocol().Name
	number, err := strconv.Atoi(address[1].Value())
	return localPort{protocol, number}, err == nil && (protocol == "tcp" || protocol == "udp")
}

func (m *portMapper) lease(port localPort) lease {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.leases[port]
}

// GetMapping returns the public address that leads to a listening one, or nil.
func (m *portMapper) GetMapping(address multiaddr.Multiaddr) multiaddr.Multiaddr {
	// Our lease comes first. Where libp2p's NAT-PMP does find the router, it reports
	// the port that it asked for, even if the router granted another.
	if port, ok := mappable(address); ok {
		if held := m.lease(port); time.Now().Before(held.expires) {
			text := "/ip4/" + held.public.Addr().String() + "/" + port.protocol + "/" + strconv.Itoa(int(held.public.Port()))
			if public, err := multiaddr.NewMultiaddr(text); err == nil {
				return append(public, address[2:]...)
			}
		}
	}
	return m.NATManager.GetMapping(address)
}

// HasDiscoveredNAT reports whether either protocol has found a router.
func (m *portMapper) HasDiscoveredNAT() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, held := range m.leases {
		if held.router != nil {
			return true
		}
	}
	return m.NATManager.HasDiscoveredNAT()
}

// Close removes the mappings, and returns when the mapper's goroutines have ended.
func (m *portMapper) Close() error {
	m.stop()
	defer m.running.Wait()
	return m.NATManager.Close()
}
