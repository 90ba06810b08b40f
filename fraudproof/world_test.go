package fraudproof_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

// cases returns how many cases a property test runs; COLONNADE_CASES sets it.
func cases(t *testing.T, quick int) int {
	text := os.Getenv("COLONNADE_CASES")
	if text == "" {
		return quick
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		t.Fatalf("COLONNADE_CASES must be a positive number, not %q", text)
	}
	return n
}

func signer(n int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(append(make([]byte, 31), byte(n)))
}

func address(n int) ledger.Address { return ledger.AddressOf(signer(n)) }

// This key signs both chains, main and side. On main, signer 1 opens with 1000
// and signer 2 with 50.
var producer = signer(100)

const networkPath = "../chain/testdata/v1/network.json"

// network reads the file afresh, as a light node that knows nothing else would.
func network() *chain.Network { return must(chain.LoadNetwork(networkPath)) }

func editedNetwork(old, replacement string) *chain.Network {
	return must(chain.ParseNetwork(bytes.Replace(must(os.ReadFile(networkPath)), []byte(old), []byte(replacement), 1)))
}

// A scene is a block that a test can tamper with before it is sealed.
type scene struct {
	chain  *chain.Chain
	header chain.Header
	data   []byte
	states []ledger.Tree // before each record, and after the last
	// tamper, if set, changes the matrix's entries, which come in their order.
	tamper func(entries []byte)
}

// An item is a record to be: a blob if it is a string, or else a transaction.
type item any

func pay(c *chain.Chain, from, to int, amount, nonce uint64) ledger.Transaction {
	return ledger.SignTransfer(signer(from), c.ID, address(to), amount, nonce).Transaction()
}

// newScene builds the valid block after parent, or the first.
func newScene(c *chain.Chain, parent *scene, items ...item) *scene {
	s := &scene{chain: c, states: []ledger.Tree{must(c.Opening())}}
	var before *chain.Header
	if parent != nil {
		before, s.states[0] = &parent.seal().Header, parent.after()
	}
	draft := must(c.NewDraft(before, s.states[0]))
	for _, it := range items {
		if blob, ok := it.(string); ok {
			must(draft.AddBlob("ns", []byte(blob)))
		} else if err := draft.AddTransaction(it.(ledger.Transaction)); err != nil {
			panic(err)
		}
		s.states = append(s.states, draft.State())
	}
	s.header, s.data = draft.Finish(time.UnixMilli(1_700_000_000_000))
	return s
}

// usualScene has transfers at 0, 2 and 4, and blobs at 1 and 3. Its 8 columns
// have 4 rows, so that every record straddles two of them.
func usualScene(c *chain.Chain) *scene {
	return newScene(c, nil, pay(c, 1, 2, 100, 0), "first blob", pay(c, 2, 3, 120, 0), "second blob", pay(c, 1, 1, 5, 1))
}

// randomScene is a valid block at height 1 or 2.
func randomScene(c *chain.Chain, random *rand.Rand) (s *scene) {
	accounts := map[int]ledger.Account{1: {Balance: 1000}, 2: {Balance: 50}}
	funded := []int{1, 2}
	for range 1 + random.IntN(2) {
		var items []item
		for range random.IntN(10) {
			if random.IntN(3) == 0 {
				blob := make([]byte, []int{0, 1, 31, random.IntN(300), random.IntN(3000)}[random.IntN(5)])
				for i := range blob {
					blob[i] = byte(random.Uint32())
				}
				items = append(items, string(blob))
				continue
			}
			from, to := funded[random.IntN(len(funded))], 1+random.IntN(12)
			sender := accounts[from]
			amount := random.Uint64N(sender.Balance + 1)
			items, funded = append(items, pay(c, from, to, amount, sender.Nonce)), append(funded, to)
			accounts[from] = ledger.Account{Balance: sender.Balance - amount, Nonce: sender.Nonce + 1}
			accounts[to] = ledger.Account{Balance: accounts[to].Balance + amount, Nonce: accounts[to].Nonce}
		}
		s = newScene(c, s, items...)
	}
	return s
}

func (s *scene) after() ledger.Tree { return s.states[len(s.states)-1] }

func (s *scene) bytesOf(index int) []byte { return s.data[index*chain.RecordSize:][:chain.RecordSize] }

func (s *scene) record(index int) chain.Record { return must(chain.ParseRecord(s.bytesOf(index))) }

func (s *scene) edit(index int, change func(*chain.Record)) {
	record := s.record(index)
	change(&record)
	copy(s.bytesOf(index), record.Bytes())
}

// replace swaps a record's transaction. Where the machine would run the new one,
// the record gets the root that follows, so that only Verify can object.
func (s *scene) replace(index int, tx ledger.Transaction) {
	s.edit(index, func(r *chain.Record) {
		r.Transaction = &tx
		if after, err := s.states[index].Apply(s.chain.Rules, &tx); err == nil {
			r.Root = after.Root()
		}
	})
}

func entriesOf(m *savid.Matrix) (entries []byte) {
	for _, column := range must(m.Chunks(convert.Count(m.Shape().Columns))) {
		entries = append(entries, column.Entries...)
	}
	return entries
}

// seal commits to the block and signs it, whatever it holds.
func (s *scene) seal() *chain.Block {
	block := must(chain.Seal(s.header, s.data, producer))
	if s.tamper == nil {
		return block
	}
	shape, entries := block.Matrix.Shape(), entriesOf(block.Matrix)
	s.tamper(entries)
	var columns []savid.Chunk
	for column := range slices.Chunk(entries, shape.ChunkSize()) {
		columns = append(columns, savid.Chunk{Index: len(columns), Entries: column})
	}
	block.Matrix = must(savid.Decode(shape, columns))
	block.Commitments = must(block.Matrix.Commit(nil))
	block.Header.Commitment = block.Commitments.Commitment()
	block.Header = block.Header.Signed(producer)
	return block
}

// prove returns a full node's proof against the block, or nil if it is valid.
func (s *scene) prove() *fraudproof.Proof {
	_, proof, err := fraudproof.Execute(s.chain, s.seal(), s.states[0])
	return must(proof, err)
}

// judge is what a light node does with a peer's bytes.
func judge(n *chain.Network, encoded []byte) (fraudproof.Fraud, error) {
	proof, err := fraudproof.Parse(encoded)
	if err != nil {
		return fraudproof.Fraud{}, err
	}
	return proof.Check(n)
}

// The functions below write proofs as docs/formats.md says to, true or not.

func headerProof(h chain.Header) []byte { return append([]byte{1, 1}, h.Bytes()...) }

func pairProof(accused, other chain.Header) []byte {
	return slices.Concat([]byte{1, 2}, accused.Bytes(), other.Bytes())
}

func entryProof(block *chain.Block, cell savid.Cell) []byte {
	out := append([]byte{1, 3}, block.Header.Bytes()...)
	out = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(out, uint32(cell.Row)), uint32(cell.Column))
	return appendOpenings(out, block, cell)
}

// recordProof lacks only the witness.
func recordProof(block *chain.Block, index int) []byte {
	var cells []savid.Cell
	for entry, rows := 6*max(0, index-1), block.Matrix.Shape().Rows(); entry < 6*(index+1); entry++ {
		cells = append(cells, savid.Cell{Row: entry % rows, Column: entry / rows})
	}
	out := binary.BigEndian.AppendUint32(append([]byte{1, 4}, block.Header.Bytes()...), uint32(index))
	return appendOpenings(out, block, cells...)
}

func appendOpenings(out []byte, block *chain.Block, cells ...savid.Cell) []byte {
	out = append(out, block.Commitments.Bytes()...)
	for _, opening := range must(block.Matrix.Open(cells...)) {
		out = append(append(out, opening.Entry[:]...), opening.Proof[:]...)
	}
	return out
}

// withHeader moves a proof to another header.
func withHeader(proof []byte, h chain.Header) []byte {
	return slices.Concat(proof[:2], h.Bytes(), proof[2+chain.HeaderSize:])
}
