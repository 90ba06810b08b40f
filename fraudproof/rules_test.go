package fraudproof_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

func wantFraud(t *testing.T, proof *fraudproof.Proof, height uint64, kind, reason string) {
	t.Helper()
	if proof == nil {
		t.Fatal("there is no proof")
	}
	fraud, err := judge(network(), proof.Bytes())
	if err != nil || fraud.Chain != "main" || fraud.Height != height || fraud.Kind != kind || !strings.Contains(fraud.Reason, reason) {
		t.Errorf("got %+v, %v; want %q at height %d, of the kind %s", fraud, err, reason, height, kind)
	}
}

func editing(index int, change func(*chain.Record)) func(*scene) {
	return func(s *scene) { s.edit(index, change) }
}

func setting(index, offset int, value byte) func(*scene) {
	return func(s *scene) { s.bytesOf(index)[offset] = value }
}

func TestEveryInvalidRecordHasAProof(t *testing.T) {
	c := network().Chains[0]
	replacing := func(tx ledger.Transaction) func(*scene) { return func(s *scene) { s.replace(2, tx) } }
	wrongRoot := func(r *chain.Record) { r.Root[31]++ }
	for _, test := range []struct {
		name   string
		change func(*scene)
		reason string
	}{
		{"bad signature", editing(2, func(r *chain.Record) { r.Transaction[100]++ }), "record 2: the transfer does not carry the signature"},
		{"signed for another chain", replacing(pay(c.Network.Chains[1], 2, 3, 120, 0)), "record 2: the transfer does not carry the signature"},
		{"signed for another network", replacing(pay(editedNetwork("café", "bar").Chains[0], 2, 3, 120, 0)), "record 2: the transfer does not carry the signature"},
		{"sender of small order", replacing(ledger.Transfer{Signature: ledger.Signature{1}}.Transaction()), "small order"},
		{"future nonce", replacing(pay(c, 2, 3, 120, 1)), "record 2: the transfer has nonce 1"},
		{"replay", replacing(pay(c, 1, 2, 100, 0)), "record 2: the transfer has nonce 0"},
		{"overspend", replacing(pay(c, 2, 3, 151, 0)), "sends 151 but holds 150"},
		{"overspend to oneself", replacing(pay(c, 2, 2, 1<<64-1, 0)), "record 2: the transfer overspends"},
		{"unknown sender", replacing(pay(c, 9, 3, 0, 0)), "has no account"},
		{"root after the first record", editing(0, wrongRoot), "record 0: it claims the state root"},
		{"root after a blob", editing(1, wrongRoot), "record 1: it claims the state root"},
		{"root in the middle", editing(2, wrongRoot), "record 2: it claims the state root"},
		{"root after the last record", editing(4, wrongRoot), "record 4: it claims the state root"},
		{"last root and the header's alike", func(s *scene) { s.edit(4, wrongRoot); s.header.RootAfter[31]++ }, "record 4: it claims the state root"},
		{"header's root", func(s *scene) { s.header.RootAfter[0]++ }, "but the header claims"},
		{"kind 0", setting(0, 0, 0), "record 0: it is of the unknown kind 0"},
		{"kind 3", setting(3, 0, 3), "record 3: it is of the unknown kind 3"},
		{"bytes after a transfer", setting(2, 149, 1), "record 2: the bytes after the transfer"},
		{"bytes after a namespace", setting(1, 4, 1), "record 1: it is not the canonical"},
		{"bytes after an extent", setting(1, 149, 1), "record 1: it is not the canonical"},
		{"namespace too long", setting(1, 1, 129), "record 1: it is not the canonical"},
		{"blob over the records", editing(1, func(r *chain.Record) { r.Blob.Start-- }), "record 1: its blob starts at byte 929, so it overlaps"},
		{"blob over a blob", editing(3, func(r *chain.Record) { r.Blob.Start--; r.Blob.Length++ }), "record 3: its blob starts at byte 939, so it overlaps"},
		{"gap", editing(3, func(r *chain.Record) { r.Blob.Start++; r.Blob.Length-- }), "leaves a gap"},
		{"blob past the end", editing(3, func(r *chain.Record) { r.Blob.Length++; r.End++ }), "past the end"},
		{"length that wraps around", editing(3, func(r *chain.Record) { r.Blob.Length = 1<<32 - 1; r.End = r.Blob.Start - 1 }), "past the end"},
		{"running end after a blob", editing(1, func(r *chain.Record) { r.End-- }), "record 1: it says that the blobs so far end"},
		{"running end after a transfer", editing(2, func(r *chain.Record) { r.End++ }), "record 2: it says that the blobs so far end"},
		{"bytes that no blob claims", func(s *scene) { s.data = append(s.data, 0) }, "record 4: it is the last, but the blobs end"},
		{"one record fewer in the header", func(s *scene) { s.header.Records-- }, "record 0: it says that the blobs so far end"},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := usualScene(c)
			test.change(s)
			wantFraud(t, s.prove(), 1, "record", test.reason)
		})
	}
}

func TestRecordsInOneColumnOrTwoHaveProofs(t *testing.T) {
	c, straddles := network().Chains[0], map[bool]bool{}
	for index := range 3 {
		s := newScene(c, nil, pay(c, 1, 2, 1, 0), pay(c, 1, 2, 1, 1), pay(c, 1, 2, 1, 2), strings.Repeat("x", 3300))
		straddles[s.header.Cell(index*chain.RecordSize).Column != s.header.Cell((index+1)*chain.RecordSize-1).Column] = true
		s.replace(index, pay(c, 2, 1, 51+uint64(index), 0))
		wantFraud(t, s.prove(), 1, "record", "overspends")
	}
	if len(straddles) != 2 {
		t.Error("the records all lie alike")
	}
}

func TestEveryInvalidEntryHasAProof(t *testing.T) {
	c := network().Chains[0]
	for _, test := range []struct {
		name          string
		scene         *scene
		entry, offset int
		reason        string
	}{
		{"first byte, in a record", usualScene(c), 0, 0, "row 0 of column 0, its first byte"},
		{"first byte, in a blob", usualScene(c), 30, 0, "row 2 of column 7, its first byte"},
		{"first byte past the data", usualScene(c), 30, 22, "row 2 of column 7, its padding"},
		{"last byte of the matrix", usualScene(c), 31, 31, "row 3 of column 7, its padding"},
		{"empty block", newScene(c, nil), 0, 9, "row 0 of column 0, its padding"},
	} {
		t.Run(test.name, func(t *testing.T) {
			test.scene.tamper = func(entries []byte) { entries[test.entry*savid.EntrySize+test.offset] = 1 }
			wantFraud(t, test.scene.prove(), 1, "entry", test.reason)
		})
	}
}

func TestOneHeaderProvesFraud(t *testing.T) {
	c := network().Chains[0]
	for _, test := range []struct {
		name   string
		change func(*chain.Header)
		reason string // empty if the header alone proves nothing
	}{
		{"first parent", func(h *chain.Header) { h.Parent[0]++ }, "its parent is not the chain's id"},
		{"first root", func(h *chain.Header) { h.RootBefore[0]++ }, "opening balances"},
		{"later parent and root", func(h *chain.Header) { h.Height++; h.Parent[0]++; h.RootBefore[0]++ }, ""},
		{"size at the limit", func(h *chain.Header) { h.Size = 32 << 20 }, ""},
		{"size over the limit", func(h *chain.Header) { h.Size = 32<<20 + 1 }, "over the network's limit"},
		{"greatest size", func(h *chain.Header) { h.Height, h.Size = 7, 1<<64-1 }, "over the network's limit"},
		{"records that just fit", func(h *chain.Header) { h.Size = 5 * chain.RecordSize }, ""},
		{"records that do not", func(h *chain.Header) { h.Size = 5*chain.RecordSize - 1 }, "do not fit"},
		{"records whose size wraps around", func(h *chain.Header) { h.Records = 1 << 31 }, "do not fit"},
		{"data without records", func(h *chain.Header) { h.Records, h.RootAfter = 0, h.RootBefore }, "data but no records"},
		{"new root without records", func(h *chain.Header) { h.Records, h.Size = 0, 0 }, "changes the state root"},
	} {
		t.Run(test.name, func(t *testing.T) {
			h := usualScene(c).seal().Header
			test.change(&h)
			h = h.Signed(producer)
			proof := fraudproof.AgainstHeader(c, h)
			if test.reason == "" {
				if _, err := judge(c.Network, headerProof(h)); proof != nil || err == nil {
					t.Error("it is convicted")
				}
				return
			}
			wantFraud(t, proof, h.Height, "header", test.reason)
			if _, executed, err := fraudproof.Execute(c, &chain.Block{Header: h}, ledger.Tree{}); err != nil || !bytes.Equal(executed.Bytes(), headerProof(h)) {
				t.Errorf("a full node needs more than the header: %v", err)
			}
		})
	}
}

func TestTwoHeadersProveFraud(t *testing.T) {
	c := network().Chains[0]
	parent := usualScene(c)
	first, second := parent.seal().Header, newScene(c, parent, "blob").seal().Header
	for _, test := range []struct {
		name   string
		other  chain.Header
		change func(*chain.Header) // of the second
		reason string              // empty if the two prove nothing
	}{
		{"honest neighbours", first, func(*chain.Header) {}, ""},
		{"one header twice", second, func(*chain.Header) {}, ""},
		{"one header, two signatures", second.Signed(signer(1)), func(*chain.Header) {}, ""},
		{"two apart", first, func(h *chain.Header) { h.Height++; h.Parent[0]++; h.Time = 0 }, ""},
		{"two chains of one producer", second, func(h *chain.Header) { h.Chain = c.Network.Chains[1].ID }, ""},
		{"two times at one height", second, func(h *chain.Header) { h.Time++ }, "two headers for this height"},
		{"two blocks at one height", second, func(h *chain.Header) { h.Commitment[0]++ }, "two headers for this height"},
		{"parent", first, func(h *chain.Header) { h.Parent[0]++ }, "its parent is not"},
		{"root", first, func(h *chain.Header) { h.RootBefore[0]++ }, "does not start from the state root"},
		{"same time", first, func(h *chain.Header) { h.Time = first.Time }, "its time is not later"},
		{"earlier time", first, func(h *chain.Header) { h.Time = 0 }, "its time is not later"},
	} {
		t.Run(test.name, func(t *testing.T) {
			h := second
			test.change(&h)
			h = h.Signed(producer)
			for _, pair := range [][2]chain.Header{{h, test.other}, {test.other, h}} {
				if proof := fraudproof.AgainstHeaders(pair[0], pair[1]); test.reason != "" {
					wantFraud(t, proof, 2, "headers", test.reason)
				} else if _, err := judge(c.Network, pairProof(pair[0], pair[1])); proof != nil || err == nil {
					t.Error("it is convicted")
				}
			}
			if fraud, err := judge(c.Network, pairProof(test.other, h)); err == nil && fraud.Height < 2 {
				t.Error("a child convicts its parent")
			}
		})
	}
}

func TestExecuteCannotTellWithoutTheBlocksOwnDataAndLedger(t *testing.T) {
	c := network().Chains[0]
	s, other := usualScene(c), newScene(c, nil, "another block").seal()
	block := s.seal()
	wide := must(savid.NewMatrix(savid.ModeBytes, 2*block.Header.Shape().Columns, s.data))
	wideCommitments, wideHeader := must(wide.Commit(nil)), block.Header
	wideHeader.Commitment = wideCommitments.Commitment()
	wideHeader = wideHeader.Signed(producer)
	for name, test := range map[string]struct {
		block *chain.Block
		state ledger.Tree
	}{
		"another ledger":           {block, s.after()},
		"part of the ledger":       {block, must(ledger.ParseWitness(s.header.RootBefore, s.states[0].Witness()))},
		"another matrix":           {&chain.Block{Header: block.Header, Matrix: other.Matrix, Commitments: block.Commitments}, s.states[0]},
		"other commitments":        {&chain.Block{Header: block.Header, Matrix: block.Matrix, Commitments: other.Commitments}, s.states[0]},
		"another k":                {&chain.Block{Header: wideHeader, Matrix: wide, Commitments: wideCommitments}, s.states[0]},
		"commitments of another k": {&chain.Block{Header: wideHeader, Matrix: block.Matrix, Commitments: wideCommitments}, s.states[0]},
	} {
		if state, proof, err := fraudproof.Execute(c, test.block, test.state); err == nil || proof != nil || state.Root() != test.state.Root() {
			t.Errorf("%s: got a verdict, or a changed ledger", name)
		}
	}
}

func TestUnknownMachineIsNeverFraud(t *testing.T) {
	c := editedNetwork("transfers/1", "transfers/2").Chains[0]
	h := chain.Header{Chain: c.ID, Height: 1, Size: 1}.Signed(producer)
	_, proof, executed := fraudproof.Execute(c, &chain.Block{Header: h}, ledger.Tree{})
	_, checked := judge(c.Network, headerProof(h))
	if proof != nil || !errors.Is(executed, chain.ErrUnsupported) || !errors.Is(checked, chain.ErrUnsupported) {
		t.Errorf("got %v and %v", executed, checked)
	}
}

// unruly runs transfers, but some amounts bring out the worst in it.
type unruly struct{ ledger.Transfers }

func (unruly) Name() string { return "unruly/1" }

func (u unruly) Verify(id ledger.Hash, tx *ledger.Transaction) error {
	switch tx.Transfer().Amount {
	case 1:
		return errors.New("too little")
	case 2:
		panic("in Verify")
	}
	defer clear(tx[:])
	return u.Transfers.Verify(id, tx)
}

func (u unruly) Apply(state ledger.State, tx *ledger.Transaction) error {
	switch tx.Transfer().Amount {
	case 3:
		panic("in Apply")
	case 4:
		return ledger.ErrNoWitness
	case 5:
		for key := byte(0); ; key++ {
			state.Get([]byte{key})
		}
	}
	return u.Transfers.Apply(state, tx)
}

func TestProofsHoldWhateverAMachineDoes(t *testing.T) {
	entry := network().Chains[0].Entry
	entry.Machine = unruly{}.Name()
	n := must(chain.NewNetwork(chain.DefaultParameters("unruly"), []chain.Entry{entry}, unruly{}))
	c := n.Chains[0]
	for amount, reason := range map[uint64]string{1: "too little", 2: "in Verify", 3: "in Apply", 4: "leaves out a key", 5: "more than 16 keys"} {
		s := newScene(c, nil, pay(c, 1, 2, 10, 0), pay(c, 1, 2, 10, 1))
		if _, err := judge(n, append(recordProof(s.seal(), 1), witnessFor(s, 1)...)); err == nil || s.prove() != nil {
			t.Error("a valid block is convicted")
		}
		s.replace(1, pay(c, 1, 2, amount, 1))
		if fraud, err := judge(n, s.prove().Bytes()); err != nil || !strings.Contains(fraud.Reason, reason) {
			t.Errorf("got %+v, %v; want %q", fraud, err, reason)
		}
	}
}
