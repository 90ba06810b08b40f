package chain_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/savid"
)

func TestEveryByteOfAHeaderCounts(t *testing.T) {
	c, encoded := mainChain(), fixture("header")
	original := must(chain.ParseHeader(encoded))
	for i := range encoded {
		changed := bytes.Clone(encoded)
		changed[i] ^= 2
		h, err := chain.ParseHeader(changed)
		if errors.Is(err, chain.ErrUnsupported) != (i == 0) {
			t.Errorf("byte %d: got %v", i, err)
		} else if err == nil && (c.Verify(h) == nil || (h.Hash() == original.Hash()) != (i >= chain.HeaderSize-64)) {
			t.Errorf("byte %d is not signed, or wrongly in or out of the hash", i)
		}
	}
}

func TestHeaderHoldsOnlyOnItsChain(t *testing.T) {
	c, h := mainChain(), must(chain.ParseHeader(fixture("header")))
	side := must(c.Network.Chain("side"))
	if side.Producer != c.Producer || side.Verify(h) == nil {
		t.Error("it holds on another chain of the same producer")
	}
	if c.Verify(h.Signed(signer(1))) == nil {
		t.Error("anyone can sign it")
	}
}

func TestMalformedHeadersAreRefused(t *testing.T) {
	good := chain.Header{Height: chain.MaxHeight}.Bytes()
	must(chain.ParseHeader(good))
	for _, data := range [][]byte{nil, good[:len(good)-1], append(good, 0), chain.Header{}.Bytes(), chain.Header{Height: chain.MaxHeight + 1}.Bytes()} {
		if _, err := chain.ParseHeader(data); err == nil || errors.Is(err, chain.ErrUnsupported) {
			t.Errorf("%x: got %v", data, err)
		}
	}
}

func TestShapeFollowsFromSize(t *testing.T) {
	for _, test := range []struct {
		size    uint64
		k, rows int
	}{
		{0, 1, 1}, {16, 1, 1}, {17, 2, 1}, {128 << 10, 128, 34}, {2 << 20, 512, 133}, {4 << 20, 512, 265},
		{4<<20 + 1, 1024, 133}, {8 << 20, 1024, 265}, {32 << 20, 2048, 529}, {256 << 20, 4096, 2115},
	} {
		h := chain.Header{Size: test.size}
		if shape := h.Shape(); shape.Validate() != nil || shape.Columns != test.k || shape.Rows() != test.rows || h.Chunks() != 4*test.k {
			t.Errorf("%d bytes: got %+v, want %d columns of %d rows", test.size, shape, test.k, test.rows)
		}
	}
	for _, size := range []uint64{256<<20 + 1, 1 << 63, 1<<64 - 1} {
		if h := (chain.Header{Size: size}); h.Shape().Validate() == nil || h.Chunks() != 0 {
			t.Errorf("%d bytes have a shape", size)
		}
	}
}

func TestCommitmentsOfAnotherShapeAreRefused(t *testing.T) {
	h, data := must(chain.ParseHeader(fixture("header"))), fixture("block")
	k := h.Shape().Columns
	for _, shape := range []savid.Shape{{Columns: k}, {Columns: k / 2}, {Columns: k - 1}, {Columns: 2 * k}, {Mode: savid.ModeBlinded, Columns: k}} {
		commitments := must(must(savid.NewMatrix(shape.Mode, shape.Columns, data)).Commit(nil))
		// Cut or filled to the length that a node expects.
		encoded := append(bytes.Clone(commitments.Bytes()), make([]byte, h.Shape().CommitmentsSize())...)[:h.Shape().CommitmentsSize()]
		for _, sent := range [][]byte{commitments.Bytes(), encoded} {
			if _, err := savid.ParseCommitments(h.Shape(), commitments.Commitment(), sent); (err == nil) != (shape == savid.Shape{Columns: k}) {
				t.Errorf("%+v: got %v", shape, err)
			}
		}
	}
}

func FuzzParseHeader(f *testing.F) {
	c := mainChain()
	f.Add(fixture("header"))
	f.Fuzz(func(t *testing.T, data []byte) {
		h, err := chain.ParseHeader(data)
		if err != nil {
			return
		}
		if !bytes.Equal(h.Bytes(), data) || h.Chunks() > savid.MaxChunks {
			t.Fatalf("it encodes back to %x, with %d chunks", h.Bytes(), h.Chunks())
		}
		if c.Verify(h) == nil && h != h.Signed(producer) {
			t.Fatal("a forged signature holds")
		}
	})
}
