package committeenet

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/sim"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// These tests run real hosts on simulated links, so their times are virtual.

// shelf is a Storage for one chunk.
type shelf struct {
	mu     sync.Mutex
	record committee.Record
	parts  map[committee.Part][]byte
}

func (*shelf) CheckRoom(committee.Record) error { return nil }

func (s *shelf) Put(record committee.Record, commitments, entries []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.record, s.parts = record, map[committee.Part][]byte{committee.PartCommitments: commitments, committee.PartEntries: entries}
	return nil
}

func (s *shelf) Open(_ savid.Commitment, part committee.Part) (committee.Record, io.Reader, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.parts == nil {
		return s.record, nil, committee.ErrNotHeld
	}
	return s.record, bytes.NewReader(s.parts[part]), nil
}

// farCommittee has each member, and its client, on a machine of its own.
type farCommittee struct {
	*testing.T
	world     *sim.World
	committee *committee.Committee
	places    []peer.AddrInfo
	disperser *committee.Key
	data      []byte
	upload    committee.Upload
}

func linkOf(rate sim.Rate) sim.Link {
	return sim.Link{Up: rate, Down: rate, Delay: 20 * time.Millisecond}
}

func newFarCommittee(t *testing.T, world *sim.World, n, faults, size int) *farCommittee {
	f := &farCommittee{T: t, world: world, disperser: must(committee.GenerateKey()), data: make([]byte, size)}
	keys := map[committee.Address]*committee.Key{}
	var addresses []committee.Address
	for range n {
		key := must(committee.GenerateKey())
		keys[key.Address()], addresses = key, append(addresses, key.Address())
	}
	f.committee = must(committee.New(faults, addresses))
	policy := committee.Policy{Dispersers: []committee.Address{f.disperser.Address()}, MaxExpiry: 24 * time.Hour}
	for number, address := range f.committee.Members() {
		machine := world.Add(fmt.Sprint(number), sim.Spec{Link: linkOf(sim.Gbit)})
		config := p2p.Config{Dial: machine.Dial, Bind: machine.Listen, Listen: []multiaddr.Multiaddr{multiaddr.StringCast(fmt.Sprintf("/ip4/%s/tcp/7400", machine.IP))}}
		member := must(committee.NewMember(f.committee, keys[address], policy, new(shelf)))
		server := must(listen(config, f.committee, keys[address], member, slog.New(slog.DiscardHandler)))
		t.Cleanup(func() { _ = server.Close() })
		f.places = append(f.places, server.Info())
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(f.data)
	matrix := must(savid.NewMatrix(savid.ModeBytes, f.committee.Columns(), f.data))
	f.upload = committee.Upload{Matrix: matrix, Commitments: must(matrix.Commit(nil)), Expiry: time.Now().Add(20 * time.Hour)}
	return f
}

// measure runs a new client, as a command does. It returns the time that the client
// took, and the bytes on its link in the busier direction.
func (f *farCommittee) measure(rate sim.Rate, work func(*committee.Client)) (time.Duration, int64) {
	machine := f.world.Machine("client")
	machine.SetLink(linkOf(rate))
	transport := must(dial(p2p.Config{Dial: machine.Dial, Bind: machine.Listen}, f.committee, f.places, f.disperser))
	defer func() { _ = transport.Close() }()
	sentBefore, receivedBefore := machine.Traffic()
	began := time.Now()
	work(&committee.Client{Committee: f.committee, Transport: transport})
	sent, received := machine.Traffic()
	return time.Since(began), max(sent-sentBefore, received-receivedBefore)
}

func (f *farCommittee) disperse(rate sim.Rate) (dispersal *committee.Dispersal, took time.Duration, sent int64) {
	took, sent = f.measure(rate, func(client *committee.Client) {
		var err error
		if dispersal, err = client.Disperse(f.Context(), f.upload); err != nil {
			f.Fatalf("dispersing at %d bit/s: %v", rate, err)
		}
	})
	return dispersal, took, sent
}

func (f *farCommittee) retrieve(rate sim.Rate, certificate *committee.Certificate) (failures committee.Failures, took time.Duration, received int64) {
	took, received = f.measure(rate, func(client *committee.Client) {
		retrieval, err := client.Retrieve(f.Context(), certificate)
		if err != nil || !bytes.Equal(must(retrieval.Matrix.Bytes()), f.data) {
			f.Fatalf("retrieving at %d bit/s: %v, or other data", rate, err)
		}
		failures = retrieval.Failures
	})
	return failures, took, received
}

func TestAClientOnAnyLinkMovesEachChunkOnceAndBlamesNobody(t *testing.T) {
	const size = 2_000_000 // over a minute at 256 kbit/s, where the default timeout begins at 34 s
	for _, members := range [][2]int{{4, 1}, {16, 5}} {
		sim.Run(t, func(t *testing.T, world *sim.World) {
			f := newFarCommittee(t, world, members[0], members[1], size)
			chunk := int64(f.upload.Matrix.Shape().ChunkSize())
			for _, rate := range []sim.Rate{256 * sim.Kbit, 2 * sim.Mbit, 50 * sim.Mbit, sim.Gbit} {
				judge := func(what string, failures committee.Failures, took time.Duration, onWire, needed int64) {
					least := time.Duration(needed * 8 * int64(time.Second) / int64(rate))
					t.Logf("%s with %d members at %d kbit/s: %.2f of the bytes needed, in %v where they alone take %v", what, members[0], rate/sim.Kbit, float64(onWire)/float64(needed), took, least)
					if len(failures) > 0 || onWire > needed*13/10 || took > least*13/10+2*time.Second {
						t.Errorf("that is too much, or members were blamed: %s", failures)
					}
				}
				dispersal, took, sent := f.disperse(rate)
				judge("disperse", dispersal.Failures, took, sent, chunk*int64(members[0]))
				failures, took, received := f.retrieve(rate, dispersal.Certificate)
				judge("retrieve", failures, took, received, chunk*int64(f.committee.Columns()))
			}
		})
	}
}

func TestMembersThatAllTrickleAreNotTakenForASlowLink(t *testing.T) {
	sim.Run(t, func(t *testing.T, world *sim.World) {
		f := newFarCommittee(t, world, 5, 2, 2_000_000) // k is 1, so there is nobody to compare with
		dispersal, _, _ := f.disperse(sim.Gbit)
		signers := must(f.committee.Signers(dispersal.Certificate))
		first := min(signers[0], signers[1], signers[2])
		world.Machine(fmt.Sprint(first)).SetLink(linkOf(200 * sim.Kbit)) // 83 s for its chunk
		if _, took, _ := f.retrieve(sim.Gbit, dispersal.Certificate); took > 10*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}

func TestSlowMembersHoldUpNoDispersal(t *testing.T) {
	sim.Run(t, func(t *testing.T, world *sim.World) {
		f := newFarCommittee(t, world, 13, 6, 1_000_000)
		for member := range 6 {
			world.Machine(fmt.Sprint(member)).SetLink(linkOf(40 * sim.Kbit)) // 200 s for its chunk
		}
		if dispersal, took, _ := f.disperse(sim.Gbit); took > time.Minute || len(dispersal.Failures) != 6 {
			t.Errorf("it took %v, and these failed: %s", took, dispersal.Failures)
		}
	})
}

func TestATimeoutThatIsSetHoldsAndNamesTheLink(t *testing.T) {
	sim.Run(t, func(t *testing.T, world *sim.World) {
		f := newFarCommittee(t, world, 4, 1, 2_000_000)
		dispersal, _, _ := f.disperse(sim.Gbit)
		took, _ := f.measure(sim.Mbit, func(client *committee.Client) {
			client.Timeout = 10 * time.Second
			if _, err := client.Retrieve(t.Context(), dispersal.Certificate); err == nil || !strings.Contains(err.Error(), "link may be the limit") {
				t.Errorf("got %v", err)
			}
		})
		if took > 11*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}
