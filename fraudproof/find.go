// Package fraudproof decides whether a block is valid and, if it is not, proves
// that to anyone who has the network file. No proof passes against an honest
// producer, and every invalid block whose data can be had has one.
//
// A full node starts at [Execute] and [AgainstHeaders]; everyone else at
// [Parse] or [ParseFile], and [Proof.Check]. The package does no input or output.
// The second example brings a state machine of its own, and docs/formats.md
// lists the rules and specifies the bytes.
package fraudproof

import (
	"errors"
	"fmt"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

// AgainstHeader returns a proof if a header that passed [chain.Chain.Verify] is
// fraud on its own, and else nil.
func AgainstHeader(c *chain.Chain, h chain.Header) *Proof {
	if !isViolation(checkHeader(c, h)) {
		return nil
	}
	return &Proof{kind: kindHeader, header: h}
}

// AgainstHeaders returns a proof if two headers that passed the same chain's
// [chain.Chain.Verify] contradict each other, and else nil.
func AgainstHeaders(a, b chain.Header) *Proof {
	if a.Height > b.Height {
		a, b = b, a
	}
	if a.Chain != b.Chain || checkPair(a, b) == nil {
		return nil
	}
	return &Proof{kind: kindPair, header: b, other: a}
}

// Execute runs a block on the ledger before it. It returns the ledger after a
// valid block, or a proof against an invalid one. An error means that it cannot
// tell, as when the state is not the one that the header starts from.
//
// The header must have passed [chain.Chain.Verify], and the matrix must come
// from chunks that passed [savid.Commitments.Check].
func Execute(c *chain.Chain, block *chain.Block, state ledger.Tree) (ledger.Tree, *Proof, error) {
	header := block.Header
	if _, err := c.Opening(); err != nil {
		return state, nil, err
	}
	if proof := AgainstHeader(c, header); proof != nil {
		return state, proof, nil
	}
	if shape := header.Shape(); block.Matrix.Shape() != shape || block.Commitments.Shape() != shape || block.Commitments.Commitment() != header.Commitment {
		return state, nil, fmt.Errorf("the data is not that of block %d", header.Height)
	}
	if state.Root() != header.RootBefore {
		return state, nil, fmt.Errorf("the ledger is not the one before block %d", header.Height)
	}
	data, err := block.Matrix.Bytes()
	if bad, ok := errors.AsType[*savid.NotBytesError](err); ok {
		proof, err := complete(&Proof{kind: kindEntry, cell: savid.Cell{Row: bad.Row, Column: bad.Column}}, block)
		return state, proof, err
	} else if err != nil {
		return state, nil, err
	}
	return runRecords(c, block, data[:header.Records*chain.RecordSize], state)
}

func runRecords(c *chain.Chain, block *chain.Block, records []byte, start ledger.Tree) (ledger.Tree, *Proof, error) {
	verdicts := ledger.Verify(c.Rules, c.ID, transactionsIn(records))
	nextVerdict := func(*ledger.Transaction) (err error) {
		err, verdicts = verdicts[0], verdicts[1:]
		return err
	}
	state, s := start, step{header: block.Header, before: opener(block.Header)}
	for ; len(records) > 0; s.index++ {
		s.record, records = records[:chain.RecordSize], records[chain.RecordSize:]
		record, after, err := s.apply(c.Rules, state, nextVerdict)
		if isViolation(err) {
			proof := &Proof{kind: kindRecord, index: s.index, witness: state.Witness()}
			// A machine may rely on seeing only transactions that it has verified.
			if tx := record.Transaction; tx != nil && verifyOne(c, tx) == nil {
				if proof.witness, err = completeWitness(c.Rules, state, tx); err != nil {
					return start, nil, err
				}
			}
			proof, err = complete(proof, block)
			return start, proof, err
		} else if err != nil {
			return start, nil, err
		}
		state, s.before = after, record
	}
	return state, nil, nil
}

// completeWitness returns the witness for a transaction, and makes sure that nothing
// is missing from it. A read of the ledger may fail now, although it worked when the
// fraud was found. Peers would take the incomplete proof for a lie.
func completeWitness(rules ledger.Machine, state ledger.Tree, tx *ledger.Transaction) ([]byte, error) {
	witness := state.WitnessOf(rules, tx)
	shown, err := ledger.ParseWitness(state.Root(), witness)
	if err != nil {
		return nil, err
	}
	if _, err := shown.Apply(rules, tx); errors.Is(err, ledger.ErrNoWitness) {
		return nil, err
	}
	return witness, nil
}

func verifyOne(c *chain.Chain, tx *ledger.Transaction) error {
	return ledger.Verify(c.Rules, c.ID, []ledger.Transaction{*tx})[0]
}

func transactionsIn(records []byte) (txs []ledger.Transaction) {
	for ; len(records) > 0; records = records[chain.RecordSize:] {
		if record, err := chain.ParseRecord(records[:chain.RecordSize]); err == nil && record.Transaction != nil {
			txs = append(txs, *record.Transaction)
		}
	}
	return txs
}

// complete adds the block's part of a proof: header, commitments and openings.
func complete(p *Proof, block *chain.Block) (_ *Proof, err error) {
	p.header, p.commitments = block.Header, block.Commitments.Bytes()
	if p.openings, err = block.Matrix.Open(p.cells()...); err != nil {
		return nil, err
	}
	return p, nil
}
