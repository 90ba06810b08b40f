package statetree

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A tile is a small part of a tree that is stored as one record, and never changes.
//
// A tile is either whole or a patch. A patch spells out only where it differs from an
// earlier tile, its base. A base is never a patch itself, so a tile takes two reads at
// most.
//
// The record starts with the id of the base as a varint, or 0 for a whole tile. The
// nodes follow in pre-order, as in a witness, with these two further tags.
const (
	tagTile = tagBranch + 1 + iota // then the hash, and the id of another tile as a varint
	tagSame                        // as at this place in the base
)

// TileID names a tile. Zero is no tile.
type TileID uint64

// Ref is a tile with the hash that it must have. The zero value is the empty tree.
type Ref struct {
	ID   TileID
	Hash Hash
}

// Tile is a tile in memory. It is safe for concurrent use.
type Tile struct {
	id     TileID
	root   *node
	base   *Tile // of a patch
	size   int   // of its record
	weight int   // of root
}

// ErrBadTile says that a tile's record is not what was saved.
var ErrBadTile = errors.New("is not the part of the ledger that it should be")

func newTile(id TileID, root *node, base *Tile, size int) *Tile {
	return &Tile{id: id, root: root, base: base, size: size, weight: root.weight()}
}

// ID returns the tile's name.
func (t *Tile) ID() TileID { return t.id }

// Weight returns about how many bytes of memory the tile takes, with its base.
func (t *Tile) Weight() int {
	const tileWeight = 48
	if t.base == nil {
		return tileWeight + t.weight
	}
	return tileWeight + t.weight + t.base.Weight()
}

// IsBottom reports whether the tile refers to no other tiles.
func (t *Tile) IsBottom() bool { return isSmall(t.root) }

// ReadTile gets a tile's records from read. Since it checks the tile's hash, no
// wrong byte can enter a tree through a disk.
func ReadTile(ref Ref, read func(TileID) ([]byte, error)) (*Tile, error) {
	tile, err := readTile(ref.ID, read, true)
	if err == nil && tile.root.hash != ref.Hash {
		return nil, fmt.Errorf("tile %d %w", ref.ID, ErrBadTile)
	}
	return tile, err
}

func readTile(id TileID, read func(TileID) ([]byte, error), mayBePatch bool) (*Tile, error) {
	record, err := read(id)
	if err != nil {
		return nil, err
	}
	var base *Tile
	var baseRoot *node
	baseID, length := binary.Uvarint(record)
	if baseID != 0 && mayBePatch {
		if base, err = readTile(TileID(baseID), read, false); err != nil {
			return nil, err
		}
		baseRoot = base.root
	}
	root, rest, ok := decode(record[max(length, 0):], baseRoot)
	if !ok || length <= 0 || len(rest) > 0 || root == nil || root.isStub() {
		return nil, fmt.Errorf("tile %d %w", id, ErrBadTile)
	}
	return newTile(id, root, base, len(record)), nil
}

func (n *node) children() (left, right *node) {
	if n == nil {
		return nil, nil
	}
	return n.left, n.right
}

func decode(in []byte, base *node) (n *node, rest []byte, ok bool) {
	switch {
	case len(in) == 0:
	case in[0] == tagEmpty:
		return nil, in[1:], true
	case in[0] == tagSame:
		return base, in[1:], base != nil
	case in[0] == tagLeaf:
		n, rest = parseLeaf(in)
		return n, rest, n != nil
	case in[0] == tagTile && len(in) > hashEnd:
		if id, length := binary.Uvarint(in[hashEnd:]); id != 0 {
			return &node{hash: Hash(in[1:]), tile: TileID(id)}, in[hashEnd+length:], true
		}
	case in[0] == tagBranch:
		baseLeft, baseRight := base.children()
		if left, rest, ok := decode(in[1:], baseLeft); ok {
			right, rest, ok := decode(rest, baseRight)
			return newBranch(left, right), rest, ok
		}
	}
	return nil, nil, false
}

// encode appends a part of a tree, and reports whether it is the same as base. Stubs
// are compared by tile and not by hash: a subtree that changed and then changed back
// has its old hash, but new tiles.
func encode(out []byte, n, base *node) (_ []byte, same bool) {
	start := len(out)
	switch {
	case n == nil:
		return append(out, tagEmpty), base == nil
	case n == base:
		same = true
	case n.leaf != nil:
		out, same = appendLeaf(out, n.leaf), n.hash == base.sum()
	case n.isStub():
		out = binary.AppendUvarint(append(append(out, tagTile), n.hash[:]...), uint64(n.tile))
		same = base != nil && n.tile == base.tile
	default:
		baseLeft, baseRight := base.children()
		var sameLeft, sameRight bool
		out, sameLeft = encode(append(out, tagBranch), n.left, baseLeft)
		out, sameRight = encode(out, n.right, baseRight)
		same = sameLeft && sameRight
	}
	if same {
		out = append(out[:start], tagSame)
	}
	return out, same
}
