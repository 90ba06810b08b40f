package celestia

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math/bits"
	"slices"
)

const (
	namespaceSize = 29
	// A namespace for blobs is its version, 0, then 18 more zeros and 10 bytes.
	namespaceZeros = 19
	shareSize      = 512
	// subtreeThreshold is about how many subtrees a blob is cut into.
	subtreeThreshold = 64
)

// Blob is a blob as a [Chain] stores it.
type Blob struct {
	Namespace string // Celestia's 29 bytes, in lower-case hex
	Data      []byte
}

type namespace []byte

func (n namespace) String() string { return hex.EncodeToString(n) }

func (n namespace) check() error {
	// The lowest 256 are reserved, and clients cannot decode a blob in one.
	if digits := len(bytes.TrimLeft(n, "\x00")); len(n) != namespaceSize || digits > namespaceSize-namespaceZeros || digits < 2 {
		return fmt.Errorf("a namespace is %d zero bytes and then a number above 255 in %d bytes, not 0x%.60s", namespaceZeros, namespaceSize-namespaceZeros, n)
	}
	return nil
}

type wireBlob struct {
	Namespace    namespace `json:"namespace"`
	Data         []byte    `json:"data"`
	ShareVersion int       `json:"share_version"`
	Commitment   []byte    `json:"commitment"`
	Index        int       `json:"index"` // in Celestia's square, which we do not have
}

func (b wireBlob) checked() (Blob, error) {
	if b.ShareVersion != 0 {
		return Blob{}, fmt.Errorf("only share version 0 is supported, not %d: a block has no place for a signer", b.ShareVersion)
	} else if len(b.Data) == 0 {
		return Blob{}, errors.New("it has no data")
	}
	return Blob{b.Namespace.String(), b.Data}, b.Namespace.check()
}

// commitment returns Celestia's share commitment, by which its clients name a blob.
// The blob's shares are cut into runs, and each run gets a namespaced Merkle tree.
// The commitment is the RFC 6962 root over the roots of those trees.
func commitment(in namespace, data []byte) []byte {
	leaves := shareLeaves(in, data)
	width := 1
	for width*subtreeThreshold < len(leaves) && width*width < len(leaves) {
		width *= 2
	}
	var roots [][]byte
	for len(leaves) > 0 {
		run := min(width, floorPower(len(leaves)))
		root := merkleRoot(leaves[:run], func(left, right []byte) []byte { return slices.Concat(in, in, hash(1, left, right)) })
		roots, leaves = append(roots, hash(0, root)), leaves[run:]
	}
	return merkleRoot(roots, func(left, right []byte) []byte { return hash(1, left, right) })
}

// shareLeaves cuts data into shares, and returns the leaf of each. A share starts
// with the namespace, and a byte that is 1 in the first share and else 0. The first
// share then has the length of the data. The rest is data, padded with zeros.
func shareLeaves(in namespace, data []byte) (leaves [][]byte) {
	opening := binary.BigEndian.AppendUint32([]byte{1}, uint32(len(data)))
	for len(data) > 0 {
		var share [shareSize]byte
		at := copy(share[:], in)
		at += copy(share[at:], opening)
		data, opening = data[copy(share[at:], data):], []byte{0}
		leaves = append(leaves, slices.Concat(in, in, hash(0, in, share[:])))
	}
	return leaves
}

func merkleRoot(nodes [][]byte, parent func(left, right []byte) []byte) []byte {
	if len(nodes) == 1 {
		return nodes[0]
	}
	split := floorPower(len(nodes) - 1)
	return parent(merkleRoot(nodes[:split], parent), merkleRoot(nodes[split:], parent))
}

// floorPower returns the largest power of two that is at most n.
func floorPower(n int) int { return 1 << (bits.Len(uint(n)) - 1) }

func hash(prefix byte, parts ...[]byte) []byte {
	h := sha256.New()
	h.Write([]byte{prefix})
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}
