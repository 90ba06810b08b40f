package ledgerdb

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
	"github.com/colonnade-da/colonnade/internal/statetree"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/store"
)

const prefix = "/0123/"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(err error) { must(0, err) }

var errCut, errUnread = errors.New("the power is cut"), errors.New("input/output error")

// faultyDisk is a real home that takes only so many more writes, and fails one read.
type faultyDisk struct {
	*store.Home
	writesLeft, reads, failingRead atomic.Int64
}

func newDisk(t testing.TB) *faultyDisk {
	dir, files := filepath.Join(t.TempDir(), "home"), vfs.NewMem()
	files.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: 1 << 40})
	mounts.Mount(dir, files)
	defer mounts.Unmount(dir)
	d := &faultyDisk{Home: must(store.Open(dir, store.Owner{Role: "full node"}, slog.New(slog.DiscardHandler)))}
	d.writesLeft.Store(math.MaxInt64)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func (d *faultyDisk) Get(key string) ([]byte, error) {
	if d.reads.Add(1) == d.failingRead.Load() {
		return nil, errUnread
	}
	return d.Home.Get(key)
}

func (d *faultyDisk) Apply(b *store.Batch) error {
	if d.writesLeft.Add(-1) < 0 {
		return errCut
	}
	return d.Home.Apply(b)
}

func (d *faultyDisk) DeleteRange(from, to string) error {
	if d.writesLeft.Add(-1) < 0 {
		return errCut
	}
	return d.Home.DeleteRange(from, to)
}

func (d *faultyDisk) put(key string, value []byte) {
	var b store.Batch
	b.Put(key, value)
	check(d.Home.Apply(&b))
}

func (d *faultyDisk) records(kind string) map[string][]byte {
	found := map[string][]byte{}
	check(d.Range(prefix+kind, prefix+kind+"\xff", math.MaxInt, func(key string, value []byte) error {
		found[key] = value
		return nil
	}))
	return found
}

// A world is a ledger on disk beside the same one in memory. Its cache and its
// writers have room for a few dozen leaves, so that small ledgers take every path.
type world struct {
	*Ledger
	t      testing.TB
	disk   *faultyDisk
	random *rand.Rand
	path   func(int) ledger.Hash
	keys   int
	states map[uint64]ledger.Tree // before each block
	height uint64                 // as a node's progress has it
}

func hashedPath(n int) ledger.Hash { return sha256.Sum256(key(n)) }

func key(n int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(n)) }

// crowdedPath returns paths that part only near their ends, as hashes never do.
func crowdedPath(n int) ledger.Hash {
	return ledger.Hash{0: byte(n % 2 << 7), 30: byte(n >> 9), 31: byte(n >> 1)}
}

func newWorld(t testing.TB, seed uint64, keys int) *world {
	w := &world{t: t, disk: newDisk(t), random: rand.New(rand.NewPCG(seed, 0)), path: hashedPath, keys: keys, states: map[uint64]ledger.Tree{}}
	check(w.restart())
	return w
}

func (w *world) restart() (err error) {
	w.Ledger, err = Open(Config{Disk: w.disk, Cache: NewCache(32 << 10), Prefix: prefix, Log: slog.New(slog.DiscardHandler), Height: w.height, Root: w.states[w.height].Root()})
	w.spillAbove = 24 << 10
	return err
}

// changes has few different values, so that subtrees come back to what they were.
func (w *world) changes(count int) (leaves []ledger.Leaf) {
	for _, n := range w.random.Perm(w.keys)[:min(count, w.keys)] {
		value := [][]byte{nil, {1}, {1}, bytes.Repeat([]byte{2}, 16), bytes.Repeat([]byte{3}, ledger.MaxValueSize)}[w.random.IntN(5)]
		leaves = append(leaves, ledger.Leaf{Path: w.path(n), Value: value})
	}
	return leaves
}

func (w *world) randomState() ledger.Tree { return must(ledger.Tree{}.With(w.changes(w.keys))) }

func (w *world) land(put func(*store.Batch) (func(), error), height uint64, state ledger.Tree) error {
	var b store.Batch
	landed, err := put(&b)
	if err == nil {
		err = w.disk.Apply(&b)
	}
	if err == nil {
		landed()
		w.height, w.states[height] = height, state
	}
	return err
}

// replace copies a state a few leaves at a time, from wherever the copy stands.
func (w *world) replace(height uint64, state ledger.Tree) error {
	c, err := w.Copy(state.Root())
	for all := (ledger.Tree{}).Changes(state); err == nil && c.Next() != nil; {
		rest := slices.DeleteFunc(slices.Clone(all), func(leaf ledger.Leaf) bool { return bytes.Compare(leaf.Path[:], c.Next()[:]) < 0 })
		if len(rest) > 25 {
			err = c.Add(rest[:25], new(rest[25].Path))
		} else {
			err = c.Add(rest, nil)
		}
	}
	if err != nil {
		return err
	}
	return w.land(func(b *store.Batch) (func(), error) { return w.PutCopy(b, height) }, height, state)
}

// block changes leaves two at a time, as transfers do.
func (w *world) block(changes []ledger.Leaf) error {
	tree, err := w.Begin()
	for pair := range slices.Chunk(changes, 2) {
		if err == nil {
			tree, err = tree.With(slices.Clone(pair))
		}
		if held := statetree.Tree(tree).Held(); held > w.spillAbove {
			w.t.Fatalf("a block holds %d bytes", held)
		}
	}
	if err != nil {
		return err
	}
	return w.land(func(b *store.Batch) (func(), error) { return w.PutStep(b, tree) }, w.height+1, must(w.states[w.height].With(changes)))
}

func (w *world) tidy(floor uint64) error {
	return w.Tidy(context.Background(), floor, func(height uint64) (ledger.Hash, error) { return w.states[height].Root(), nil })
}

// expectStates reads every state from a height on, whole, and holds none by that.
func (w *world) expectStates(from uint64) {
	w.t.Helper()
	for height := from; height <= w.height; height++ {
		got, err := w.At(height)
		if want := w.states[height]; err != nil || !bytes.Equal(got.Page(ledger.Hash{}), want.Page(ledger.Hash{})) ||
			!bytes.Equal(got.Witness(key(1), key(7)), want.Witness(key(1), key(7))) {
			w.t.Fatalf("the state before block %d of %d is not the one in memory: %v", height, w.height, err)
		}
	}
	w.readers = readers{}
}

// expectNoWaste checks that every record on disk is needed, and that Size counts them.
func (w *world) expectNoWaste() {
	w.t.Helper()
	oldest, newest := w.span()
	unread, size := w.disk.records(tileKind), int64(newest.Height-oldest.Height+1)*stateCost
	for _, record := range unread {
		size += int64(len(record) + recordOverhead)
	}
	reader := tileReader(func(id statetree.TileID) ([]byte, error) {
		delete(unread, w.tileKey(id))
		return w.disk.Home.Get(w.tileKey(id))
	})
	for height := oldest.Height; height <= newest.Height; height++ {
		must(statetree.Tree{}.Changes(statetree.Stored(must(w.readState(height)).Root, reader)))
	}
	if len(unread) > 0 || size != w.Size() {
		w.t.Fatalf("%d tiles belong to no state; %d bytes are stored and %d counted", len(unread), size, w.Size())
	}
	for key := range w.disk.records("") {
		kind := strings.TrimPrefix(filepath.Dir(key), prefix)
		if kind != tileKind && (kind != stateKind && kind != retiredKind || key < w.key(kind, oldest.Height)) {
			w.t.Fatalf("%s is left over", key)
		}
	}
}

type tileReader func(statetree.TileID) ([]byte, error)

func (r tileReader) Tile(ref statetree.Ref) (*statetree.Tile, error) {
	return statetree.ReadTile(ref, r)
}

func (tileReader) Relieve(tree statetree.Tree) (statetree.Tree, error) { return tree, nil }

// asVersion1 writes a chain of so many blocks as the first release stored it.
func (w *world) asVersion1(blocks int) {
	w.height, w.states[1] = 1, w.randomState()
	for ; w.height <= uint64(blocks); w.height++ {
		before := w.states[w.height]
		w.states[w.height+1] = must(before.With(w.changes([]int{0, 3, w.keys / 4}[w.height%3])))
		var undo []byte
		for _, leaf := range w.states[w.height+1].Changes(before) {
			undo = slices.Concat(undo, leaf.Path[:], []byte{byte(len(leaf.Value))}, leaf.Value)
		}
		if undo != nil {
			w.disk.put(fmt.Sprintf("%sundo/%016x", prefix, w.height), undo)
		}
	}
	var b store.Batch
	for _, leaf := range (ledger.Tree{}).Changes(w.states[w.height]) {
		b.Put(fmt.Sprintf("%sleaf/%x", prefix, leaf.Path[:]), leaf.Value)
	}
	check(w.disk.Home.Apply(&b))
}

// cutEverywhere runs work again and again, with one more write allowed each time,
// until it gets through.
func cutEverywhere(t *testing.T, prepare func() *world, work func(*world) error, afterwards func(*world)) {
	for writes := int64(0); ; writes++ {
		w := prepare()
		w.disk.writesLeft.Store(writes)
		err := work(w)
		uncut := w.disk.writesLeft.Swap(math.MaxInt64) >= 0
		if err != nil && !errors.Is(err, errCut) || uncut && writes < 5 {
			t.Fatalf("after %d writes: %v", writes, err)
		}
		if err := w.restart(); err != nil || w.Damage() != nil {
			t.Fatalf("a restart after %d writes: %v, %v", writes, err, w.Damage())
		}
		afterwards(w)
		if check(w.disk.Close()); uncut {
			return
		}
	}
}
