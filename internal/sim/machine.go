package sim

import (
	"net/netip"
	"sync/atomic"
	"time"
)

// Machine is one computer of a [World]. It is safe for concurrent use.
type Machine struct {
	Name string
	IP   netip.Addr
	Disk *Disk

	world     *World
	nat       netip.Addr
	clockStep atomic.Int64

	link      Link
	up, down  lane
	listeners map[netip.AddrPort]*listener
	lastPort  uint16
	off       bool
}

// Now reads the machine's wall clock.
func (m *Machine) Now() time.Time {
	return time.Now().Round(0).Add(time.Duration(m.clockStep.Load()))
}

// StepClock sets the wall clock forward, or back. Timers are not affected.
func (m *Machine) StepClock(by time.Duration) { m.clockStep.Add(int64(by)) }

// SetLink changes the link for all that is written from now on.
func (m *Machine) SetLink(link Link) {
	m.world.mu.Lock()
	defer m.world.mu.Unlock()
	m.link = link
}

// Move puts the machine behind another NAT, as when a laptop changes its Wi-Fi.
// Its connections to other machines fall silent for good, and nobody is told.
func (m *Machine) Move(nat netip.Addr) {
	m.world.reroute(func() {
		m.nat = nat
		for f := range m.world.flows {
			f.stranded = f.stranded || (f.from == m) != (f.to == m)
		}
	})
}

// Traffic returns the bytes that the machine's link has taken on. They include
// the headers of IP and TCP, but no bare acknowledgements and no loopback.
func (m *Machine) Traffic() (sent, received int64) {
	m.world.mu.Lock()
	defer m.world.mu.Unlock()
	return m.up.bytes, m.down.bytes
}

// PowerOff makes the machine fall silent, on loopback too, and its disk forget
// what was not synced. Whatever ran on it no longer has any effect, but the
// caller must still stop it. Peers learn that their connections are gone only
// after [Machine.PowerOn].
func (m *Machine) PowerOff() {
	m.world.reroute(func() {
		m.off = true
		for f := range m.world.flows {
			if f.from == m {
				f.closeWriter()
			}
			if f.to == m {
				f.closeReader()
			}
		}
	})
	m.Disk.losePower()
}

// PowerOn brings the machine back.
func (m *Machine) PowerOn() { m.world.reroute(func() { m.off = false }) }
