package fraudproof_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

func flipped(data []byte, at int, random *rand.Rand) []byte {
	data = bytes.Clone(data)
	data[at] ^= 1 << random.IntN(8)
	return data
}

// TestSoundness accuses random valid blocks in every way that a peer can. Each
// accusation counts as a case.
func TestSoundness(t *testing.T) {
	n := network()
	for seed, left := 0, cases(t, 400); left > 0; seed++ {
		random := seeded(seed)
		s := randomScene(n.Chains[0], random)
		block := s.seal()
		if s.prove() != nil {
			t.Fatalf("seed %d: a full node rejects a valid block", seed)
		}
		attempts := headerAccusations(s, block.Header)
		shape := block.Header.Shape()
		entry := entryProof(block, savid.Cell{Row: random.IntN(shape.Rows()), Column: random.IntN(shape.Columns)})
		attempts["an entry"] = entry
		attempts["a changed entry"] = flipped(entry, len(entry)-80, random)
		attempts["an entry moved to the padding"] = slices.Concat(entryProof(block, savid.Cell{Row: shape.Rows() - 1, Column: shape.Columns - 1})[:len(entry)-80], entry[len(entry)-80:])
		if block.Header.Records > 0 {
			index := random.IntN(int(block.Header.Records))
			accuseRecord(attempts, s, block, index, random)
			// The forger must be able to convict, or its failures would mean nothing.
			witness := witnessFor(s, index)
			s.edit(index, func(r *chain.Record) { r.Root[0]++ })
			genuine := append(recordProof(s.seal(), index), witness...)
			if _, err := judge(n, genuine); err != nil {
				t.Fatalf("seed %d: a true proof fails: %v", seed, err)
			}
			attempts["another block's proof"] = withHeader(genuine, block.Header)
			attempts["an unsigned block's proof"] = withHeader(genuine, s.seal().Header.Signed(signer(1)))
			attempts["another block's openings"] = slices.Concat(recordProof(block, index)[:2+chain.HeaderSize+4+shape.CommitmentsSize()], genuine[2+chain.HeaderSize+4+shape.CommitmentsSize():])
		}
		left -= len(attempts)
		for name, attempt := range attempts {
			if fraud, err := judge(n, attempt); err == nil {
				t.Fatalf("seed %d, %s: %s", seed, name, fraud)
			}
		}
	}
}

func headerAccusations(s *scene, h chain.Header) map[string][]byte {
	child, twin, broken := newScene(s.chain, s).seal().Header, h, h
	twin.Time++
	broken.Records = 1 << 30
	side := newScene(s.chain.Network.Chains[1], nil).seal().Header
	return map[string][]byte{
		"the header": headerProof(h), "a changed header": headerProof(broken), "the header twice": pairProof(h, h),
		"its child": pairProof(child, h), "its child, swapped": pairProof(h, child),
		"an unsigned twin": pairProof(h, twin), "an unsigned twin, swapped": pairProof(twin, h),
		"another chain's header": pairProof(h, side), "another chain's header, swapped": pairProof(side, h),
	}
}

func witnessFor(s *scene, index int) []byte {
	if tx := s.record(index).Transaction; tx != nil {
		return s.states[index].WitnessOf(s.chain.Rules, tx)
	}
	return s.states[index].Witness()
}

func accuseRecord(attempts map[string][]byte, s *scene, block *chain.Block, index int, random *rand.Rand) {
	state, honest, other := s.states[index], witnessFor(s, index), random.IntN(int(block.Header.Records))
	witnesses := map[string][]byte{
		"the honest": honest, "no": nil, "an empty ledger's": {0}, "a changed": flipped(honest, random.IntN(len(honest)), random),
		"the whole ledger as": state.Page(ledger.Hash{}), "only the root as": state.Witness(),
		"a borrowed": witnessFor(s, other), "the next ledger as": s.states[index+1].Page(ledger.Hash{}),
	}
	if tx := s.record(index).Transaction; tx != nil {
		transfer := tx.Transfer()
		witnesses["the sender's"], witnesses["the recipient's"] = state.Witness(transfer.From[:]), state.Witness(transfer.To[:])
	}
	opened := recordProof(block, index)
	for name, witness := range witnesses {
		attempts["a record with "+name+" witness"] = slices.Concat(opened, witness)
	}
	proof := slices.Concat(opened, honest)
	attempts["a changed proof"] = flipped(proof, random.IntN(len(proof)), random)
	for _, moved := range []int{other, int(block.Header.Records)} {
		proof = bytes.Clone(proof)
		proof[2+chain.HeaderSize+3] = byte(moved)
		attempts["a record moved to "+strconv.Itoa(moved)] = proof
	}
}

func TestProofHoldsOnlyWhereItWasMade(t *testing.T) {
	n := network()
	honest := usualScene(n.Chains[0]).seal().Header
	for kind, proof := range proofsOfEachKind() {
		encoded := proof.Bytes()
		for _, elsewhere := range []*chain.Network{editedNetwork("café", "bar"), editedNetwork(": 1000", ": 1001")} {
			moved := proof.Header()
			moved.Chain = elsewhere.Chains[0].ID
			for _, attempt := range [][]byte{encoded, withHeader(encoded, moved)} {
				if _, err := judge(elsewhere, attempt); err == nil {
					t.Errorf("%s: it holds on another network or chain", kind)
				}
			}
		}
		if _, err := judge(n, withHeader(encoded, honest)); err == nil {
			t.Errorf("%s: it holds against an honest header", kind)
		}
	}
}

// Nodes keep a proof for ever, so a relay must not be able to stuff one.
func TestNoPartOfAProofGoesUnchecked(t *testing.T) {
	n, random := network(), seeded(0)
	for kind, proof := range proofsOfEachKind() {
		encoded := proof.Bytes()
		attempts := [][]byte{append(bytes.Clone(encoded), 0), encoded[:len(encoded)-1]}
		for at := 0; at < len(encoded); at += 1 + random.IntN(40) {
			attempts = append(attempts, flipped(encoded, at, random), encoded[:at])
		}
		for i, attempt := range attempts {
			if _, err := judge(n, attempt); err == nil {
				t.Errorf("%s: change %d goes unnoticed", kind, i)
			}
		}
	}
	for name, change := range map[string]func(*scene){
		"header":        func(s *scene) { s.header.Parent[0]++ },
		"entry":         func(s *scene) { s.tamper = func(entries []byte) { entries[7*savid.EntrySize] = 1 } },
		"record before": setting(0, 0, 9),
	} {
		s := usualScene(n.Chains[0])
		change(s)
		if _, err := judge(n, append(recordProof(s.seal(), 1), "stuffing"...)); err == nil {
			t.Errorf("with a bad %s, a record's proof can carry anything", name)
		}
	}
}
