package fraudproof

import (
	"errors"
	"fmt"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
)

// This file is every rule of validity but the codec's own, that a matrix holds
// bytes. Finding fraud and checking a proof both call these functions.

// A violation is a broken rule. Any other error means "cannot tell".
type violation struct{ reason string }

func (v *violation) Error() string { return v.reason }

func violated(format string, args ...any) error { return &violation{fmt.Sprintf(format, args...)} }

func isViolation(err error) bool { return errors.As(err, new(*violation)) }

func checkHeader(c *chain.Chain, h chain.Header) error {
	switch {
	case h.Size > uint64(c.Network.MaxBlockSize):
		return violated("its size of %d bytes is over the network's limit of %d", h.Size, c.Network.MaxBlockSize)
	case uint64(h.Records)*chain.RecordSize > h.Size:
		return violated("its %d records do not fit its size of %d bytes", h.Records, h.Size)
	case h.Records == 0 && h.Size > 0:
		return violated("it has %d bytes of data but no records", h.Size)
	case h.Records == 0 && h.RootBefore != h.RootAfter:
		return violated("it changes the state root but has no records")
	case h.Height > 1:
		return nil
	case h.Parent != c.ID:
		return violated("it is the first, but its parent is not the chain's id")
	}
	opening, err := c.Opening()
	if err == nil && h.RootBefore != opening.Root() {
		return violated("it is the first, but does not start from the opening balances")
	}
	return err
}

// checkPair takes two headers of one chain, the lower first.
func checkPair(low, high chain.Header) error {
	switch {
	case low.Height == high.Height && low.Hash() != high.Hash():
		return violated("the producer signed two headers for this height, %s and %s", low.Hash(), high.Hash())
	case low.Height+1 != high.Height:
		return nil
	case high.Parent != low.Hash():
		return violated("its parent is not the header that the producer signed for height %d", low.Height)
	case high.RootBefore != low.RootAfter:
		return violated("it does not start from the state root at which block %d ends", low.Height)
	case high.Time <= low.Time:
		return violated("its time is not later than that of block %d", low.Height)
	}
	return nil
}

// A step is one record with all that its rules need but the state.
type step struct {
	header chain.Header
	index  int
	record []byte
	before chain.Record // only End and Root count
}

// opener stands before a block's first record.
func opener(h chain.Header) chain.Record {
	return chain.Record{End: h.Records * chain.RecordSize, Root: h.RootBefore}
}

// apply checks a record and returns it with the state after it. The state must
// have the root of the record before; it may be a witness. Verify gives
// [ledger.Machine.Verify]'s result, so that a full node can batch those.
func (s step) apply(rules ledger.Machine, state ledger.Tree, verify func(*ledger.Transaction) error) (chain.Record, ledger.Tree, error) {
	record, err := chain.ParseRecord(s.record)
	if err == nil {
		err = s.checkExtent(record)
	}
	if err == nil && record.Transaction != nil {
		if err = verify(record.Transaction); err == nil {
			state, err = state.Apply(rules, record.Transaction)
		}
	}
	switch {
	case errors.Is(err, ledger.ErrNoWitness):
		return record, state, err
	case err != nil:
	case record.Root != state.Root():
		err = fmt.Errorf("it claims the state root %s, but leads to %s", record.Root, state.Root())
	case s.last() && record.Root != s.header.RootAfter:
		err = fmt.Errorf("it is the last and leads to the state root %s, but the header claims %s", record.Root, s.header.RootAfter)
	default:
		return record, state, nil
	}
	return record, state, violated("record %d: %s", s.index, err)
}

func (s step) last() bool { return s.index == int(s.header.Records)-1 }

func (s step) checkExtent(record chain.Record) error {
	end := uint64(s.before.End)
	if blob := record.Blob; blob != nil {
		switch end += uint64(blob.Length); {
		case blob.Start < s.before.End:
			return fmt.Errorf("its blob starts at byte %d, so it overlaps what lies before byte %d", blob.Start, s.before.End)
		case blob.Start > s.before.End:
			return fmt.Errorf("its blob starts at byte %d, which leaves a gap after byte %d", blob.Start, s.before.End)
		case end > s.header.Size:
			return fmt.Errorf("its blob ends at byte %d, past the end of the block at %d", end, s.header.Size)
		}
	}
	switch {
	case uint64(record.End) != end:
		return fmt.Errorf("it says that the blobs so far end at byte %d, but they end at %d", record.End, end)
	case s.last() && end != s.header.Size:
		return fmt.Errorf("it is the last, but the blobs end at byte %d and the block at %d", end, s.header.Size)
	}
	return nil
}
