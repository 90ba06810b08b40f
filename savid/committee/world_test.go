package committee_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A fault is how the way to one member, or the member itself, misbehaves.
type fault int

const (
	honest  fault = iota
	down          // fails at once
	flaky         // down for its first two calls
	silent        // never answers
	stalled       // begins to answer a fetch, and never goes on
	corrupt       // changes a byte of whatever it sends
	swollen       // claims a shape of 64 GiB
	copycat       // passes on the next member's chunk
	faultKinds
	dawdling // fails just before it would lag, by the default hedge
)

var errDown = errors.New("down")

// patience is longer than any test takes, and shorter than the expiry of an upload.
const patience = 20 * time.Minute

// A world is a committee with real members behind a transport that injects faults.
type world struct {
	direct
	committee *committee.Committee
	keys      []*committee.Key
	storage   []*memory
	client    committee.Client

	mu     sync.Mutex
	faults map[int]fault
	calls  map[int]int
	asked  int // for entries
}

// fixedKey returns the key whose secret is the given number.
func fixedKey(number int) *committee.Key {
	return must(committee.NewKey(append(make([]byte, 30), byte(number>>8), byte(number))))
}

func fixedCommittee(n, faults int) (*committee.Committee, []*committee.Key) {
	var keys []*committee.Key
	var addresses []committee.Address
	for m := range n {
		keys, addresses = append(keys, fixedKey(m+1)), append(addresses, fixedKey(m+1).Address())
	}
	return must(committee.New(faults, addresses)), keys
}

var disperser, reader, stranger = fixedKey(5000).Address(), fixedKey(5001).Address(), fixedKey(5002).Address()

func newWorld(n, faults int, readers ...committee.Address) *world {
	w := &world{direct: direct{caller: disperser}}
	w.committee, w.keys = fixedCommittee(n, faults)
	policy := committee.Policy{Dispersers: []committee.Address{disperser}, Readers: readers, MaxExpiry: 24 * time.Hour}
	for m, key := range w.keys {
		w.storage = append(w.storage, new(memory))
		w.members = append(w.members, must(committee.NewMember(w.committee, key, policy, w.storage[m])))
	}
	w.client = committee.Client{Committee: w.committee, Transport: w, Timeout: patience, Grace: patience, Hedge: patience}
	w.heal()
	return w
}

func (w *world) heal() { w.faults, w.calls, w.asked = map[int]fault{}, map[int]int{}, 0 }

func (w *world) set(kind fault, members ...int) {
	for _, m := range members {
		w.faults[m] = kind
	}
}

func (w *world) reach(ctx context.Context, member int, part committee.Part) (fault, error) {
	w.mu.Lock()
	kind, earlier := w.faults[member], w.calls[member]
	if w.calls[member]++; part == committee.PartEntries {
		w.asked++
	}
	w.mu.Unlock()
	switch {
	case kind == down, kind == flaky && earlier < 2:
		return kind, errDown
	case kind == dawdling:
		time.Sleep(450 * time.Millisecond) // on a synthetic clock
		return kind, errDown
	case kind == silent:
		<-ctx.Done()
		return kind, ctx.Err()
	}
	return kind, nil
}

func (w *world) Store(ctx context.Context, member int, offer committee.Offer, body io.Reader) (committee.Signature, error) {
	kind, err := w.reach(ctx, member, 0)
	if err != nil {
		return committee.Signature{}, err
	}
	receipt, err := w.direct.Store(ctx, member, offer, body)
	if kind == corrupt {
		receipt[7] ^= 1
	}
	return receipt, err
}

func (w *world) Fetch(ctx context.Context, member int, commitment savid.Commitment, part committee.Part, read func(savid.Shape, io.Reader) error) error {
	kind, err := w.reach(ctx, member, part)
	if err != nil {
		return err
	}
	if kind == copycat {
		member = (member + 1) % len(w.members)
	}
	return w.direct.Fetch(ctx, member, commitment, part, func(shape savid.Shape, content io.Reader) error {
		answer := must(io.ReadAll(content))
		switch kind {
		case corrupt:
			answer[len(answer)-1] ^= 1
		case swollen:
			shape.Size, answer = savid.MaxSize, nil
		case stalled:
			never, _ := io.Pipe()
			defer context.AfterFunc(ctx, func() { _ = never.Close() })()
			return read(shape, never)
		}
		return read(shape, bytes.NewReader(answer))
	})
}

func randomData(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func prepare(mode savid.Mode, columns int, data []byte) committee.Upload {
	matrix := must(savid.NewMatrix(mode, columns, data))
	return committee.Upload{Matrix: matrix, Commitments: must(matrix.Commit(nil)), Expiry: time.Now().Add(time.Hour)}
}

func (w *world) disperse(t *testing.T, mode savid.Mode, data []byte) *committee.Dispersal {
	t.Helper()
	upload := prepare(mode, w.committee.Columns(), data)
	dispersal, err := w.client.Disperse(t.Context(), upload)
	if err != nil {
		t.Fatal(err)
	}
	if err := w.committee.Verify(dispersal.Certificate, upload.Commitments.Commitment(), time.Now()); err != nil {
		t.Fatal(err)
	}
	return dispersal
}

func (w *world) retrieve(t *testing.T, certificate *committee.Certificate, want []byte) *committee.Retrieval {
	t.Helper()
	retrieval, err := w.client.Retrieve(t.Context(), certificate)
	if err != nil {
		t.Fatal(err)
	}
	if data, err := retrieval.Matrix.Bytes(); err != nil || !bytes.Equal(data, want) {
		t.Fatalf("retrieved %d bytes that differ from the %d dispersed (error %v)", len(data), len(want), err)
	}
	return retrieval
}

// forged is what a disperser who ignores the client can send.
type forged struct {
	offer                committee.Offer
	commitments, entries []byte
}

func forge(upload committee.Upload, index int) forged {
	return forged{
		committee.Offer{Commitment: upload.Commitments.Commitment(), Shape: upload.Matrix.Shape(), Index: index, Expiry: upload.Expiry.Unix()},
		slices.Clone(upload.Commitments.Bytes()), must(upload.Matrix.Chunks([]int{index}))[0].Entries,
	}
}

func (w *world) send(member int, f forged) (committee.Signature, error) {
	return w.direct.Store(context.Background(), member, f.offer, bytes.NewReader(slices.Concat(f.commitments, f.entries)))
}

func wantError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want %v with %q", err, kind, words)
	}
}
