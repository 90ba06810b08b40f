package fraudproof

import (
	"errors"
	"fmt"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

// Fraud is what a proof has shown.
type Fraud struct {
	Chain  string `json:"chain"`
	Height uint64 `json:"height"` // this block and all later ones are invalid
	Kind   string `json:"kind"`   // the evidence: "header", "headers", "entry" or "record"
	Reason string `json:"reason"` // in plain words
}

func (f Fraud) String() string {
	return fmt.Sprintf("block %d of the chain %q is invalid: %s", f.Height, f.Chain, f.Reason)
}

// Check returns the fraud that the proof shows on a chain of the network, or
// why it shows none. The error wraps [chain.ErrUnsupported] if the chain's state
// machine is unknown.
func (p *Proof) Check(network *chain.Network) (Fraud, error) {
	i := slices.IndexFunc(network.Chains, func(c *chain.Chain) bool { return c.ID == p.header.Chain })
	if i < 0 {
		return Fraud{}, fmt.Errorf("it is about the chain %s, which this network does not have", p.header.Chain)
	}
	c := network.Chains[i]
	if _, err := c.Opening(); err != nil {
		return Fraud{}, err
	}
	if err := c.Verify(p.header); err != nil {
		return Fraud{}, err
	}
	err := p.findViolation(c)
	if broken, ok := errors.AsType[*violation](err); ok {
		return Fraud{c.Name, p.header.Height, kindNames[p.kind], broken.reason}, nil
	} else if err == nil {
		err = errors.New("what it shows breaks no rule")
	}
	return Fraud{}, err
}

// findViolation looks only for the kind of fraud that the proof claims, so that
// no part of a proof that passes has gone unchecked.
func (p *Proof) findViolation(c *chain.Chain) error {
	switch p.kind {
	case kindHeader:
		return checkHeader(c, p.header)
	case kindPair:
		if err := c.Verify(p.other); err != nil {
			return err
		}
		return checkPair(p.other, p.header)
	}
	data, err := p.openedBytes()
	switch {
	case p.kind == kindEntry && errors.As(err, new(*savid.NotBytesError)):
		return violated("%s", err)
	case p.kind == kindEntry || err != nil:
		return err
	}
	s := step{header: p.header, index: p.index, record: data[len(data)-chain.RecordSize:], before: opener(p.header)}
	if p.index > 0 {
		if s.before, err = chain.ParseRecord(data[:chain.RecordSize]); err != nil {
			return fmt.Errorf("it builds on record %d, but %w", p.index-1, err)
		}
	}
	state, err := ledger.ParseWitness(s.before.Root, p.witness)
	if err != nil {
		return err
	}
	_, _, err = s.apply(c.Rules, state, func(tx *ledger.Transaction) error { return verifyOne(c, tx) })
	return err
}

// openedBytes returns the block's bytes in the opened entries.
func (p *Proof) openedBytes() (data []byte, err error) {
	shape := p.header.Shape()
	commitments, err := savid.ParseCommitments(shape, p.header.Commitment, p.commitments)
	if err != nil {
		return nil, err
	}
	for i, cell := range p.cells() {
		if err := commitments.CheckOpening(cell, p.openings[i]); err != nil {
			return nil, err
		}
		piece, err := shape.Unpack(cell, p.openings[i].Entry)
		if err != nil {
			return nil, err
		}
		data = append(data, piece...)
	}
	return data, nil
}
