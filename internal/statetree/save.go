package statetree

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// These numbers decide how a tree is cut. Small tiles make a change cheap to write and
// to keep. Large ones make a path cheap to read. The numbers may change, since reading
// does not depend on them.
const (
	// A subtree of up to bottomLeaves leaves is one tile.
	bottomLeaves = 16
	// Above those, a tile spans tileLevels levels.
	tileLevels = 4
	// A patch is written while it is at most 1/patchShare of the whole tile.
	patchShare = 3
)

// Sink takes what [Tree.Save] makes.
type Sink interface {
	// NewID returns an id that no tile has had.
	NewID() TileID
	// Put takes a new tile and its record.
	Put(tile *Tile, record []byte)
	// Retire is told of each record that the old tree needs and the new one does not.
	Retire(id TileID, size int)
}

// Save cuts a tree into tiles. It reuses as many as it can of the tiles of old, which
// must come from [Stored], so its time follows the number of changes. After an error,
// the caller must throw away whatever the sink was given.
func (t Tree) Save(old Tree, sink Sink) (Ref, error) {
	s := saver{old: old, new: t, sink: sink}
	switch {
	case t.root == nil:
		s.retireAll(old.root)
		return Ref{}, s.err
	case t.Root() == old.Root():
		return Ref{old.root.tile, old.root.hash}, nil
	}
	root := s.tile(old.root, t.root, 0)
	return Ref{root.tile, root.hash}, s.err
}

// A saver walks the old tree and the new one together. Its methods take two nodes: the
// old tree's and the new tree's at the same place.
type saver struct {
	old, new Tree
	sink     Sink
	scratch  []byte
	err      error
}

// place returns what the tile above holds for a node: the node itself, or the stub of
// another tile.
func (s *saver) place(old, n *node, depth int) *node {
	switch {
	case s.err != nil:
		return n
	case old.isStub() && old.hash == n.sum():
		return old
	case n == nil || n.leaf != nil:
		s.retireAll(old)
		return n
	case n.isStub() || depth%tileLevels == 0 || isSmall(n):
		return s.tile(old, n, depth)
	}
	return s.branch(s.retire(old), n, depth)
}

func (s *saver) branch(old, n *node, depth int) *node {
	oldLeft, oldRight := old.halves(depth)
	return &node{hash: n.hash, left: s.place(oldLeft, n.left, depth+1), right: s.place(oldRight, n.right, depth+1)}
}

// tile makes a node the root of a new tile, and returns its stub.
func (s *saver) tile(old, n *node, depth int) *node {
	n, err := s.new.open(n)
	s.err = cmp.Or(s.err, err)
	var base *Tile
	if replaced := s.oldTile(old); replaced != nil {
		old, base = replaced.root, cmp.Or(replaced.base, replaced)
		if replaced != base {
			s.sink.Retire(replaced.id, replaced.size)
		}
	}
	if s.err != nil {
		return n
	}
	if isSmall(n) {
		s.retireAll(old)
	} else {
		n = s.branch(old, n, depth)
	}
	record, isPatch := s.record(n, base)
	if base != nil && !isPatch {
		s.sink.Retire(base.id, base.size)
		base = nil
	}
	tile := newTile(s.sink.NewID(), n, base, len(record))
	s.sink.Put(tile, record)
	return &node{hash: n.hash, tile: tile.id}
}

// record returns a tile's record: whole, or a patch if that is much shorter.
func (s *saver) record(root *node, base *Tile) (record []byte, isPatch bool) {
	s.scratch, _ = encode(append(s.scratch[:0], 0), root, nil)
	whole := len(s.scratch)
	if base != nil {
		s.scratch, _ = encode(binary.AppendUvarint(s.scratch, uint64(base.id)), root, base.root)
		if patch := s.scratch[whole:]; len(patch)*patchShare <= whole {
			return slices.Clone(patch), true
		}
	}
	return slices.Clone(s.scratch[:whole]), false
}

// oldTile returns nil for a node that is no stub, and after an error.
func (s *saver) oldTile(old *node) (tile *Tile) {
	if old.isStub() && s.err == nil {
		tile, s.err = s.old.tileOf(old)
	}
	return tile
}

// retire gives up the tile of a stub, and returns what was in it.
func (s *saver) retire(old *node) *node {
	tile := s.oldTile(old)
	if tile == nil {
		return old
	}
	s.sink.Retire(tile.id, tile.size)
	if tile.base != nil {
		s.sink.Retire(tile.base.id, tile.base.size)
	}
	return tile.root
}

func (s *saver) retireAll(old *node) {
	if old = s.retire(old); old.isBranch() {
		s.retireAll(old.left)
		s.retireAll(old.right)
	}
}

// isSmall reports whether a subtree is all in memory and fits a bottom tile.
func isSmall(n *node) bool { return roomAfter(n, bottomLeaves) >= 0 }

func roomAfter(n *node, room int) int {
	switch {
	case n == nil || room < 0:
		return room
	case n.isStub():
		return -1
	case n.leaf != nil:
		return room - 1
	}
	return roomAfter(n.right, roomAfter(n.left, room))
}
