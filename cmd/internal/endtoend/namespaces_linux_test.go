//go:build soak

package endtoend

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/colonnade-da/colonnade/api"
)

// internet is a bridge that leads nowhere, with each host in a network namespace
// of its own. Making one needs root, iproute2 and nftables.
type internet struct {
	*desk
	hub   *space
	count int
}

// A space is a network namespace, whose link is eth0.
type space struct {
	*desk
	name, id string
	number   int
}

func newInternet(d *desk) *internet {
	i := &internet{desk: d}
	i.hub = i.space("hub")
	i.hub.do("ip link add br0 up type bridge")
	return i
}

func (i *internet) space(name string) *space {
	i.count++
	s := &space{i.desk, name, fmt.Sprintf("colonnade-%d-%s", os.Getpid(), name), i.count}
	i.run("ip", "netns", "add", s.id)
	i.Cleanup(func() { _ = exec.Command("ip", "netns", "del", s.id).Run() })
	s.do("ip link set lo up")
	return s
}

func (s *space) command(format string, args ...any) []string {
	return append([]string{"ip", "netns", "exec", s.id}, strings.Fields(fmt.Sprintf(format, args...))...)
}

func (s *space) do(format string, args ...any) string {
	s.Helper()
	return s.run(s.command(format, args...)...)
}

func (s *space) plug(into *space, address string) *space {
	into.do("ip link add p%d up master br0 type veth peer name eth0 netns %s", s.number, s.id)
	s.do("ip addr add %s dev eth0", address)
	s.do("ip link set eth0 up")
	return s
}

func (s *space) publicIP() string { return fmt.Sprint("198.18.0.", s.number) }

func (i *internet) host(name string) *space {
	s := i.space(name)
	return s.plug(i.hub, s.publicIP()+"/16")
}

// home returns a host behind a router of its own, which lets nothing in unasked.
func (i *internet) home(name string) (host, router *space) {
	router = i.host(name + "-router")
	router.do("ip link add br0 up type bridge")
	router.do("ip addr add 192.168.1.1/24 dev br0")
	router.do("sysctl -qw net.ipv4.ip_forward=1")
	router.do(`nft add table nat; add chain nat in { type nat hook prerouting priority -100; };
		add chain nat out { type nat hook postrouting priority 100; }; add rule nat out oifname eth0 masquerade;
		add chain nat wall { type filter hook input priority 0; }; add rule nat wall iifname eth0 drop`)
	host = i.space(name).plug(router, "192.168.1.2/24")
	host.do("ip route add default via 192.168.1.1")
	return host, router
}

// A router that maps ports grants this one, whichever it is asked for. Peers never see
// it as the source of a connection, so a node can learn it only from the router.
const grantedPort = 17600

// mapPorts makes a router answer NAT-PMP. It is silent for a while after the first
// request, and its leases are short, so a node must both retry and renew.
func (s *space) mapPorts() {
	const silence, leaseSeconds = 3 * time.Second, 20
	for _, protocol := range []string{"tcp", "udp"} {
		s.do("nft add chain nat %[1]s_ports; add rule nat in iifname eth0 jump %[1]s_ports", protocol)
	}
	opened := make(chan net.PacketConn)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		namespace := must(os.Open("/run/netns/" + s.id))
		defer func() { _ = namespace.Close() }()
		opened <- must(must(net.ListenPacket, unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET))("udp4", "192.168.1.1:5351"))
	}()
	socket := <-opened
	var serving sync.WaitGroup
	s.Cleanup(func() { _ = socket.Close(); serving.Wait() })
	serving.Go(func() {
		var first time.Time
		for request := make([]byte, 12); ; {
			size, from, err := socket.ReadFrom(request)
			if err != nil {
				return
			}
			if first.IsZero() {
				first = time.Now()
			}
			if time.Since(first) < silence {
				continue
			}
			answer := append([]byte{0, 128 + request[1], 0, 0, 0, 0, 0, 1}, net.ParseIP(s.publicIP()).To4()...)
			if size == len(request) { // for a mapping
				protocol := map[byte]string{1: "udp", 2: "tcp"}[request[1]]
				port, lifetime := uint16(0), min(binary.BigEndian.Uint32(request[8:]), leaseSeconds)
				rule := s.command("nft flush chain nat %s_ports", protocol)
				if lifetime > 0 {
					port = grantedPort
					rule = append(rule, fmt.Sprintf("; add rule nat %[1]s_ports %[1]s dport %d dnat to 192.168.1.2:%d", protocol, port, binary.BigEndian.Uint16(request[4:])))
				}
				if output, err := exec.Command(rule[0], rule[1:]...).CombinedOutput(); err != nil {
					s.Errorf("%v: %s", err, output)
				}
				answer = binary.BigEndian.AppendUint16(append(answer[:8], request[4:6]...), port)
				answer = binary.BigEndian.AppendUint32(answer, lifetime)
			}
			_, _ = socket.WriteTo(answer, from)
		}
	})
}

func (s *space) node(program, flags string) *process {
	return s.serve(s.command("%s run --home %s --network network.json --api 127.0.0.1:7700 %s", program, s.name, flags)...)
}

// await waits until the status of the host's node passes a test.
func (s *space) await(what string, test func(api.NodeStatus) bool) (status api.NodeStatus) {
	s.Helper()
	s.until(s.name+" "+what, func() error {
		ask := s.command("lightnode status --api 127.0.0.1:7700 --json")
		output, _ := exec.Command(ask[0], ask[1:]...).Output() // it fails for a node that is held up
		if status = (api.NodeStatus{}); json.Unmarshal(output, &status) == nil && test(status) {
			return nil
		}
		time.Sleep(time.Second)
		return errors.New(string(output))
	})
	return status
}

func (s *space) wireBytes() (total int) {
	for count := range strings.FieldsSeq(s.do("cat /sys/class/net/eth0/statistics/rx_bytes /sys/class/net/eth0/statistics/tx_bytes")) {
		total += must(strconv.Atoi(count))
	}
	return total
}

func TestSoakAcrossNetworkNamespaces(t *testing.T) {
	const listen = "--listen /ip4/0.0.0.0/tcp/7600"
	i := newInternet(newDesk(t))
	i.network("--fraud-window", "10s")
	producer := i.host("producer")
	join := "--peer " + producer.node("producer", listen).p2p // the first address that it prints
	for _, name := range []string{"full-1", "full-2"} {
		i.host(name).node("fullnode", listen+" "+join)
	}
	for _, name := range []string{"custodian-1", "custodian-2"} {
		i.host(name).node("lightnode", "--custody "+listen+" "+join)
	}
	hidden, _ := i.home("hidden")
	hidden.node("lightnode", "--custody "+listen+" "+join)
	mapped, gateway := i.home("mapped")
	gateway.mapPorts()
	mapper := mapped.node("lightnode", "--custody --map-port --listen /ip4/0.0.0.0/udp/7600/quic-v1 "+listen+" "+join)
	light, router := i.home("light")
	router.do("tc qdisc add dev p%d root tbf rate 1mbit burst 4k latency 200ms", light.number)
	light.do("tc qdisc add dev eth0 root tbf rate 256kbit burst 4k latency 200ms")
	light.node("lightnode", join)

	warns := func(status api.NodeStatus) bool {
		return slices.ContainsFunc(status.Warnings, func(w api.Warning) bool { return w.Code == "unreachable" })
	}
	keepsUp := func() {
		head := producer.await("answers", func(api.NodeStatus) bool { return true }).Chains["main"].Head
		light.await("accepts", func(status api.NodeStatus) bool { return status.Chains["main"].Accepted > head })
	}
	isMapped := func(status api.NodeStatus) bool {
		has := func(format string) bool {
			prefix := fmt.Sprintf(format, gateway.publicIP(), grantedPort)
			return slices.ContainsFunc(status.Addresses, func(address string) bool { return strings.HasPrefix(address, prefix) })
		}
		return has("/ip4/%s/tcp/%d") && has("/ip4/%s/udp/%d/quic-v1") && !warns(status)
	}
	hidden.await("warns", warns)
	mapped.await("has a public address", isMapped)
	i.check(os.WriteFile(i.path("blob"), make([]byte, 2<<20), 0o600))
	producer.do("producer submit --api 127.0.0.1:7700 blob")
	keepsUp()

	router.do("ip addr flush dev eth0")
	router.do("ip addr add 198.18.1.1/16 dev eth0")
	keepsUp()

	const watch = 2 * time.Minute
	time.Sleep(30 * time.Second) // a node that has just come back looks around more often
	before := light.wireBytes()
	time.Sleep(watch)
	perDay := (light.wireBytes() - before) * int(24*time.Hour/watch)
	if t.Logf("an idle light node: %d MB a day", perDay/1e6); perDay > 200e6 {
		t.Error("that is more than 200 MB")
	}
	if status := mapped.await("answers", func(api.NodeStatus) bool { return true }); !isMapped(status) {
		t.Errorf("the mapped ports did not last: %v, %v", status.Addresses, status.Warnings)
	}
	i.check(mapper.Process.Signal(os.Interrupt))
	i.until("the mapped ports are removed", func() error {
		if rules := gateway.do("nft list table nat"); strings.Contains(rules, "dnat to") {
			return errors.New(rules)
		}
		return nil
	})
}
