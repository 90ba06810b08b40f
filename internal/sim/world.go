package sim

import (
	"cmp"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// World is a set of machines and the network between them. It is safe for
// concurrent use.
type World struct {
	activity   atomic.Int64 // counts writes to connections
	diskFailed atomic.Bool

	// mu guards the network's whole state: that of machines and connections too.
	mu       sync.Mutex
	named    map[string]*Machine
	at       map[netip.Addr]*Machine
	delays   map[pair]time.Duration
	cuts     map[pair]bool
	island   map[*Machine]bool
	flows    map[*flow]bool
	rerouted signal

	tick        time.Duration
	lastNATPort uint16
}

type pair struct{ a, b *Machine }

func newWorld() *World {
	return &World{
		named: map[string]*Machine{}, at: map[netip.Addr]*Machine{},
		delays: map[pair]time.Duration{}, cuts: map[pair]bool{}, flows: map[*flow]bool{},
	}
}

// Spec describes a machine. Every field has a default in its zero value.
type Spec struct {
	// IP is the machine's own address. By default it is in a /16 of its own, or
	// in 10.0.0.0/8 behind a NAT.
	IP netip.Addr
	// NAT is the public address of a router that the machine is behind. Its
	// connections come from there, and only its neighbours can dial it.
	NAT netip.Addr
	// Link is [DefaultLink] by default.
	Link Link
}

// Add makes a machine. It panics if the name or the address is taken.
func (w *World) Add(name string, spec Spec) *Machine {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.add(name, spec)
}

// Machine returns the machine with a name, and adds a default one if there is none.
func (w *World) Machine(name string) *Machine {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.machine(name)
}

func (w *World) machine(name string) *Machine {
	if m := w.named[name]; m != nil {
		return m
	}
	return w.add(name, Spec{})
}

func (w *World) add(name string, spec Spec) *Machine {
	for i := len(w.named); !spec.IP.IsValid(); i++ {
		ip := netip.AddrFrom4([4]byte{11 + byte(i>>8), byte(i), 0, 1})
		if spec.NAT.IsValid() {
			ip = netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 2})
		}
		if w.at[ip] == nil {
			spec.IP = ip
		}
	}
	if w.named[name] != nil || w.at[spec.IP] != nil {
		panic(fmt.Sprintf("there is already a machine named %q or one at %s", name, spec.IP))
	}
	m := &Machine{
		Name: name, IP: spec.IP, Disk: newDisk(&w.diskFailed),
		world: w, nat: spec.NAT, link: cmp.Or(spec.Link, DefaultLink), listeners: map[netip.AddrPort]*listener{},
	}
	w.named[name], w.at[spec.IP] = m, m
	return m
}

// SetDelay sets the one-way delay between two machines, in place of the sum of
// their links' delays.
func (w *World) SetDelay(a, b string, delay time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.delays[pair{w.machine(a), w.machine(b)}], w.delays[pair{w.machine(b), w.machine(a)}] = delay, delay
}

// SetTick has bytes arrive only at multiples of a time, and so up to that much later.
// Many machines then work at the same moment, and a large world can use several cores.
func (w *World) SetTick(tick time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tick = tick
}

// arrival returns when something that leaves a machine at a time reaches another.
func (w *World) arrival(left time.Time, from, to *Machine) time.Time {
	due := left.Add(w.delay(from, to))
	if w.tick == 0 || from == to {
		return due
	}
	return due.Add(w.tick - 1).Truncate(w.tick)
}

func (w *World) delay(a, b *Machine) time.Duration {
	if a == b {
		return 0
	} else if delay, ok := w.delays[pair{a, b}]; ok {
		return delay
	}
	return a.link.Delay + b.link.Delay
}

// Partition cuts these machines off from all others, in place of any earlier
// partition. As on a real network, nobody is told: dials hang, connections fall
// silent, and those that nobody has given up go on once it heals.
func (w *World) Partition(island ...string) {
	w.reroute(func() {
		w.island = map[*Machine]bool{}
		for _, name := range island {
			w.island[w.machine(name)] = true
		}
	})
}

// Cut parts two machines as silently as a partition. Both still reach all others.
func (w *World) Cut(a, b string) {
	w.reroute(func() {
		w.cuts[pair{w.machine(a), w.machine(b)}], w.cuts[pair{w.machine(b), w.machine(a)}] = true, true
	})
}

// Heal ends the partition and every cut.
func (w *World) Heal() {
	w.reroute(func() {
		clear(w.island)
		clear(w.cuts)
	})
}

// Reset breaks the connections between two machines, and both notice at once.
func (w *World) Reset(a, b string) {
	w.reroute(func() {
		for f := range w.flows {
			if f.from.Name == a && f.to.Name == b || f.from.Name == b && f.to.Name == a {
				f.reset = true
			}
		}
	})
}

// reroute makes a change, and has all who wait for the network look again.
func (w *World) reroute(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
	w.rerouted.notify()
	for f := range w.flows {
		f.wake()
	}
}

func (w *World) passes(a, b *Machine) bool {
	return !a.off && !b.off && w.island[a] == w.island[b] && !w.cuts[pair{a, b}]
}

func (w *World) unmount() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, m := range w.named {
		m.Disk.unmount()
	}
}
