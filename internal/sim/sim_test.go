package sim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// connect returns both ends of a new connection.
func connect(t *testing.T, from, to *Machine) (dialled, accepted net.Conn) {
	l := must(to.Listen("tcp", "0.0.0.0:0"))
	defer func() { _ = l.Close() }()
	dialled = must(from.Dial(t.Context(), "tcp", l.Addr().String()))
	return dialled, must(l.Accept())
}

// transfer returns how long it takes for some bytes to arrive, once connected.
func transfer(t *testing.T, from, to *Machine, size int) time.Duration {
	sender, receiver := connect(t, from, to)
	data, began := make([]byte, size), time.Now()
	must(rand.NewChaCha8([32]byte{}).Read(data))
	go func() { _, _ = must(sender.Write(data)), sender.Close() }()
	if got := must(io.ReadAll(receiver)); !bytes.Equal(got, data) {
		t.Errorf("%d bytes arrived as %d others", size, len(got))
	}
	return time.Since(began)
}

func near(got, want time.Duration) bool { return (got - want).Abs() <= want/50 }

func TestTheSlowerLinkAndBothDelaysDecide(t *testing.T) {
	Run(t, func(t *testing.T, w *World) {
		for _, rate := range []Rate{256 * Kbit, 10 * Mbit, Gbit} {
			fast := w.Add(fmt.Sprint("fast", rate), Spec{Link: Link{Delay: 5 * time.Millisecond}})
			slow := w.Add(fmt.Sprint("slow", rate), Spec{Link: Link{Up: rate, Down: 2 * rate, Delay: 15 * time.Millisecond}})
			const packets = 1000
			onLink := packets * 1500 * 8 * time.Second / time.Duration(rate)
			up, down := transfer(t, slow, fast, packets*1448), transfer(t, fast, slow, packets*1448)
			if !near(up, onLink+20*time.Millisecond) || !near(down, onLink/2+20*time.Millisecond) {
				t.Errorf("at %d bit/s it takes %s up and %s down", rate, up, down)
			}
			if sent, received := slow.Traffic(); sent != packets*1500 || received != sent {
				t.Errorf("it counts %d and %d bytes", sent, received)
			}
		}
		w.SetDelay("a", "b", time.Second)
		if took := transfer(t, w.Machine("b"), w.Machine("a"), 1); !near(took, time.Second) {
			t.Errorf("with a delay of their own it takes %s", took)
		}
	})
}

func TestConnectionsShareALinkAndASlowOneHoldsUpNoOther(t *testing.T) {
	Run(t, func(t *testing.T, w *World) {
		const size = 1000 * 1448 // one second's worth
		server := w.Add("server", Spec{Link: Link{Up: 12 * Mbit}})
		var clients sync.WaitGroup
		clients.Go(func() { transfer(t, server, w.Add("slow", Spec{Link: Link{Down: 12 * Kbit}}), size) })
		for i := range 4 {
			clients.Go(func() {
				if took := transfer(t, server, w.Machine(fmt.Sprint(i)), size); !near(took, 4*time.Second) {
					t.Errorf("one of four takes %s", took)
				}
			})
		}
		clients.Wait()
	})
}

func TestAWriterWaitsForItsReader(t *testing.T) {
	Run(t, func(t *testing.T, w *World) {
		writer, reader := connect(t, w.Machine("a"), w.Machine("b"))
		_ = writer.SetDeadline(time.Now().Add(time.Hour))
		if n, err := writer.Write(make([]byte, 2*window)); !errors.Is(err, os.ErrDeadlineExceeded) || n > window+maxTurn {
			t.Errorf("it wrote %d bytes: %v", n, err)
		}
		_, _ = writer.SetDeadline(time.Time{}), reader.Close()
		if _, err := writer.Write(make([]byte, 100)); !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("once the reader is gone: %v", err)
		}
	})
}

func dial(t *testing.T, from *Machine, address net.Addr) error {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err := from.Dial(ctx, "tcp", address.String())
	return err
}

func TestWhoCanDialWhom(t *testing.T) {
	Run(t, func(t *testing.T, w *World) {
		router := netip.MustParseAddr("99.0.0.1")
		outside, hidden, neighbour := w.Machine("outside"), w.Add("hidden", Spec{NAT: router}), w.Add("neighbour", Spec{NAT: router})
		six, other := w.Add("six", Spec{IP: netip.MustParseAddr("2600::1")}), w.Add("other", Spec{IP: netip.MustParseAddr("2600::2")})
		private, loopback, overSix := must(hidden.Listen("tcp", "0.0.0.0:1")), must(hidden.Listen("tcp", "127.0.0.1:1")), must(six.Listen("tcp", "[::]:1"))
		for _, attempt := range []struct {
			from *Machine
			to   net.Listener
			want error
		}{
			{outside, private, context.DeadlineExceeded}, {neighbour, private, nil},
			{hidden, loopback, nil}, {neighbour, loopback, syscall.ECONNREFUSED},
			{other, overSix, nil}, {outside, overSix, syscall.ENETUNREACH},
		} {
			if err := dial(t, attempt.from, attempt.to.Addr()); !errors.Is(err, attempt.want) {
				t.Errorf("from %s to %s: %v, want %v", attempt.from.Name, attempt.to.Addr(), err, attempt.want)
			}
		}
		if _, accepted := connect(t, hidden, outside); !strings.HasPrefix(accepted.RemoteAddr().String(), "99.0.0.1:") {
			t.Errorf("it comes from %s", accepted.RemoteAddr())
		}
		if _, err := hidden.Listen("tcp", private.Addr().String()); !errors.Is(err, syscall.EADDRINUSE) {
			t.Errorf("a second listener: %v", err)
		}
	})
}

func readWithin(c net.Conn, limit time.Duration) error {
	_ = c.SetReadDeadline(time.Now().Add(limit))
	_, err := c.Read(make([]byte, 1))
	return err
}

func TestOutagesAreSilentUntilTheyEnd(t *testing.T) {
	Run(t, func(t *testing.T, w *World) {
		a, b := w.Machine("a"), w.Machine("b")
		l := must(a.Listen("tcp", "0.0.0.0:1"))
		for _, outage := range []struct {
			name       string
			begin, end func()
			others     error // how a third machine's dial ends meanwhile
			afterwards error // how a read ends after the last byte
		}{
			{"a partition", func() { w.Partition("a") }, w.Heal, context.DeadlineExceeded, os.ErrDeadlineExceeded},
			{"a cut", func() { w.Cut("b", "a") }, w.Heal, nil, os.ErrDeadlineExceeded},
			{"a power cut", a.PowerOff, a.PowerOn, context.DeadlineExceeded, io.EOF},
		} {
			sender, receiver := connect(t, a, b)
			must(sender.Write([]byte{1}))
			outage.begin()
			got := []error{readWithin(receiver, time.Hour), dial(t, b, l.Addr()), dial(t, w.Machine("c"), l.Addr())}
			outage.end()
			got = append(got, readWithin(receiver, time.Second), readWithin(receiver, time.Second))
			for i, want := range []error{os.ErrDeadlineExceeded, context.DeadlineExceeded, outage.others, nil, outage.afterwards} {
				if !errors.Is(got[i], want) {
					t.Errorf("%s, step %d: %v, want %v", outage.name, i, got[i], want)
				}
			}
		}
		one, other := connect(t, a, b)
		w.Reset("b", "a")
		if first, second := readWithin(one, time.Second), readWithin(other, time.Second); !errors.Is(first, syscall.ECONNRESET) || !errors.Is(second, syscall.ECONNRESET) {
			t.Errorf("after a reset: %v and %v", first, second)
		}
	})
}

func TestADiskKeepsOnlyWhatWasSyncedAndFills(t *testing.T) {
	Run(t, func(t *testing.T, w *World) {
		const home = "/homes/a"
		m := w.Machine("a")
		if err := m.Disk.Mount(home); err != nil {
			t.Fatal(err)
		}
		file := must(mounts.At(home).Create(home+"/file", vfs.WriteCategoryUnspecified))
		must(file.Write([]byte("synced")))
		if err := errors.Join(file.Sync(), must(mounts.At(home).OpenDir(home)).Sync()); err != nil {
			t.Fatal(err)
		}
		must(file.Write([]byte(", and not")))
		m.PowerOff()
		_ = file.Sync() // too late
		disk := mounts.At(home)
		if kept := must(io.ReadAll(must(disk.Open(home + "/file")))); string(kept) != "synced" {
			t.Errorf("it kept %q", kept)
		}

		m.Disk.SetSize(106)
		file = must(disk.Create(home+"/filler", vfs.WriteCategoryUnspecified))
		must(file.Write(make([]byte, must(disk.GetDiskUsage(home)).AvailBytes)))
		if _, err := file.Write([]byte{1}); !errors.Is(err, syscall.ENOSPC) || must(file.Stat()).Size() != 100 {
			t.Errorf("with %d bytes written: %v", must(file.Stat()).Size(), err)
		}
	})
}

func TestAClockStepsAlone(t *testing.T) {
	Run(t, func(t *testing.T, w *World) {
		w.Machine("a").StepClock(-time.Hour)
		if behind := w.Machine("b").Now().Sub(w.Machine("a").Now()); behind != time.Hour || !w.Machine("b").Now().Equal(time.Now()) {
			t.Errorf("it is %s behind", behind)
		}
	})
}

func TestAWaitForAMutexIsNamedAsWhatStopsTheClock(t *testing.T) {
	var lock sync.Mutex
	lock.Lock()
	found := make(chan []string, 1)
	go func() {
		defer lock.Unlock()
		for ; ; time.Sleep(10 * time.Millisecond) {
			if culprits := holdingUpTime(latestBubble()); strings.Contains(strings.Join(culprits, ""), t.Name()) {
				found <- culprits
				return
			}
		}
	}()
	Run(t, func(*testing.T, *World) {
		go time.Sleep(time.Second)
		lock.Lock()
	})
	if culprits := <-found; len(culprits) != 1 || !strings.Contains(culprits[0], "sync.Mutex.Lock") {
		t.Errorf("it blames %v", culprits)
	}
}
