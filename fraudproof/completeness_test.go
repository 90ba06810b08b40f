package fraudproof_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

// TestCompleteness changes a random valid block and seals it again. The full
// node must agree with a second reading of the rules, and prove what it rejects.
func TestCompleteness(t *testing.T) {
	c, light, verdicts := network().Chains[0], network(), map[string]int{}
	total := cases(t, 150)
	for seed := range total {
		random := seeded(seed)
		s := randomScene(c, random)
		for range 1 + random.IntN(5)/4 {
			corrupt(s, random)
		}
		block := s.seal()
		after, proof, err := fraudproof.Execute(c, block, s.states[0])
		if want := valid(s, block); err != nil || want != (proof == nil) {
			t.Fatalf("seed %d: the block is valid: %t, but there is a proof: %t; %v", seed, want, proof != nil, err)
		}
		if proof == nil {
			if verdicts["valid"]++; after.Root() != block.Header.RootAfter {
				t.Fatalf("seed %d: the ledger after the block is not the header's", seed)
			}
			continue
		}
		fraud, err := judge(light, proof.Bytes())
		if verdicts[fraud.Kind]++; err != nil || fraud.Height != block.Header.Height || after.Root() != s.states[0].Root() {
			t.Fatalf("seed %d: the proof shows %+v, %v", seed, fraud, err)
		}
	}
	if t.Log(verdicts); total >= 100 && len(verdicts) != 4 {
		t.Error("a verdict never came up")
	}
}

func corrupt(s *scene, random *rand.Rand) {
	flip := func(data []byte) { data[random.IntN(len(data))] ^= byte(1 + random.IntN(255)) }
	records := min(int(s.header.Records), len(s.data)/chain.RecordSize)
	record := func() []byte { return s.bytesOf(random.IntN(records)) }
	switch way := random.IntN(12); {
	case way == 0:
		s.header.Records += []uint32{1, 1<<32 - 1, random.Uint32()}[random.IntN(3)]
	case way == 1:
		flip([][]byte{s.header.RootAfter[:], s.header.Parent[:]}[random.IntN(2)])
	case way == 2:
		size := max(0, len(s.data)+random.IntN(81)-40)
		s.data = append(s.data, make([]byte, 40)...)[:size]
	case way == 3 || records == 0: // any byte of any entry
		seed := random.Int()
		s.tamper = func(entries []byte) {
			random := seeded(seed)
			entries[random.IntN(len(entries)/savid.EntrySize)*savid.EntrySize+random.IntN(2)*random.IntN(savid.EntrySize)] ^= byte(1 + random.IntN(0x3f))
		}
	case way == 4: // a whole entry
		entry := s.data[random.IntN(len(s.data))/savid.PackedSize*savid.PackedSize:]
		for i := range min(len(entry), savid.PackedSize) {
			entry[i] = byte(random.Uint32())
		}
	case way == 5:
		flip(s.data)
	case way == 6:
		a, b := record(), record()
		saved := bytes.Clone(a)
		copy(a, b)
		copy(b, saved)
	case way == 7: // signed properly, which changing bytes never achieves
		tx := pay(s.chain, 1+random.IntN(4), 1+random.IntN(12), random.Uint64N(300), random.Uint64N(2))
		copy(record(), append([]byte{1}, tx[:]...))
	case way == 8: // the low bytes of start, length and running end
		record()[[]int{133, 137, 153}[random.IntN(3)]] += byte(2*random.IntN(2) - 1)
	default:
		flip(record())
	}
}

// valid reads the rules of docs/formats.md over a whole block, sharing with the
// code under test only the ledger, which has a model of its own.
func valid(s *scene, block *chain.Block) bool {
	h, state := block.Header, s.states[0]
	var packed []byte
	for entry := range slices.Chunk(entriesOf(block.Matrix), 32) {
		if packed = append(packed, entry[1:]...); entry[0] != 0 {
			return false
		}
	}
	zeros := func(data []byte) bool { return len(bytes.Trim(data, "\x00")) == 0 }
	number := func(data []byte) uint64 { return uint64(binary.BigEndian.Uint32(data)) }
	end := 186 * uint64(h.Records)
	if !zeros(packed[h.Size:]) || end > h.Size || h.Height == 1 && h.Parent != s.chain.ID {
		return false
	}
	for r := range slices.Chunk(packed[:end], 186) {
		switch tx := ledger.Transaction(r[1:]); {
		case r[0] == 1 && (ledger.Transfers{}).Verify(s.chain.ID, &tx) == nil:
			var err error
			if state, err = state.Apply(ledger.Transfers{}, &tx); err != nil {
				return false
			}
		case r[0] == 2 && r[1] <= 128 && zeros(r[2+r[1]:130]) && zeros(r[138:150]) && number(r[130:]) == end:
			end += number(r[134:])
		default:
			return false
		}
		if number(r[150:]) != end || ledger.Hash(r[154:]) != state.Root() {
			return false
		}
	}
	return end == h.Size && state.Root() == h.RootAfter
}
