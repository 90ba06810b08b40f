package ledger_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/ledger"
)

// scripted is a machine whose methods all run one function.
type scripted func(ledger.State, *ledger.Transaction) error

func (scripted) Name() string                                         { return "scripted/1" }
func (s scripted) Credit(state ledger.State, _ ledger.Balance)        { _ = s(state, nil) }
func (s scripted) Verify(_ ledger.Hash, tx *ledger.Transaction) error { return s(nil, tx) }
func (s scripted) Apply(state ledger.State, tx *ledger.Transaction) error {
	return s(state, tx)
}

func touching(keys int) scripted {
	return func(state ledger.State, _ *ledger.Transaction) error {
		for i := range keys {
			state.Set(key(i), append(state.Get(key(i)), 1))
		}
		return nil
	}
}

func storing(size int) scripted {
	return func(state ledger.State, _ *ledger.Transaction) error {
		state.Set(key(1), make([]byte, size))
		return nil
	}
}

func TestWitnessGivesTheWholeLedgersVerdict(t *testing.T) {
	whole := numbered(10, 1).tree()
	for _, test := range []struct {
		name    string
		machine scripted
		refusal string
	}{
		{"no keys", touching(0), ""},
		{"the most keys", touching(ledger.MaxKeys), ""},
		{"too many keys", touching(ledger.MaxKeys + 1), "more than 16 keys"},
		{"the longest value", storing(ledger.MaxValueSize), ""},
		{"too long a value", storing(ledger.MaxValueSize + 1), "stores 256 bytes"},
		{"an empty value", storing(0), "stores 0 bytes"},
		{"a panic", func(state ledger.State, _ *ledger.Transaction) error {
			return fmt.Errorf("%d", state.Get(key(99))[0])
		}, "panic"},
		{"a machine's own missing witness", func(ledger.State, *ledger.Transaction) error {
			return fmt.Errorf("the bridge: %w", ledger.ErrNoWitness)
		}, "the bridge"},
		{"a machine that recovers", func(state ledger.State, tx *ledger.Transaction) error {
			defer func() { _ = recover() }()
			return storing(0)(state, tx)
		}, "stores 0 bytes"},
	} {
		var tx ledger.Transaction
		want, refusal := whole.Apply(test.machine, &tx)
		if (refusal == nil) != (test.refusal == "") || !strings.Contains(fmt.Sprint(refusal), test.refusal) || errors.Is(refusal, ledger.ErrNoWitness) {
			t.Errorf("%s: got %v, want a refusal with %q", test.name, refusal, test.refusal)
		}
		part := must(ledger.ParseWitness(whole.Root(), whole.WitnessOf(test.machine, &tx)))
		if got, err := part.Apply(test.machine, &tx); got.Root() != want.Root() || fmt.Sprint(err) != fmt.Sprint(refusal) {
			t.Errorf("%s: over the witness, got %s and %v", test.name, got.Root(), err)
		}
	}
}

func TestMachineNeverSeesAMadeUpValue(t *testing.T) {
	whole := numbered(10, 1).tree()
	part := must(ledger.ParseWitness(whole.Root(), whole.Witness(key(1))))
	for name, use := range map[string]func(ledger.State){
		"read":  func(state ledger.State) { state.Get(key(2)) },
		"write": func(state ledger.State) { state.Set(key(2), nil) },
	} {
		_, err := part.Apply(scripted(func(state ledger.State, _ *ledger.Transaction) error {
			use(state)
			t.Errorf("the machine goes on after a %s of a hidden key", name)
			return errors.New("refused")
		}), new(ledger.Transaction))
		if !errors.Is(err, ledger.ErrNoWitness) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestMachineChangesNothingButThroughSet(t *testing.T) {
	m, txs := numbered(3, 1), make([]ledger.Transaction, 1)
	before := m.tree()
	vandal := scripted(func(state ledger.State, tx *ledger.Transaction) error {
		if tx[0]++; state != nil {
			state.Get(key(1))[0]++
			value := []byte{7}
			state.Set(key(2), value)
			value[0]++
		}
		return nil
	})
	ledger.Verify(vandal, ledger.Hash{}, txs)
	after := must(before.Apply(vandal, &txs[0]))
	if txs[0][0] != 0 || !bytes.Equal(must(before.Get(key(1))), []byte{1}) || after.Root() != m.with(model{pathOf(key(2)): {7}}).root() {
		t.Error("the machine changed its transaction or a value in place")
	}
}

func TestPanicInVerifyOrCreditIsAnError(t *testing.T) {
	broken := scripted(func(ledger.State, *ledger.Transaction) error { panic("broken") })
	if slices.Contains(ledger.Verify(broken, ledger.Hash{}, make([]ledger.Transaction, 300)), nil) {
		t.Error("a panic verifies a transaction")
	}
	for _, machine := range []scripted{broken, storing(0)} {
		if _, err := ledger.Opening(machine, make([]ledger.Balance, 1)); err == nil {
			t.Error("a ledger opens without its credits")
		}
	}
}

// capped takes all from the built-in machine but Verify.
type capped struct{ ledger.Transfers }

func (c capped) Verify(chain ledger.Hash, tx *ledger.Transaction) error {
	if tx.Transfer().Amount > 10 {
		return errors.New("over the cap")
	}
	return c.Transfers.Verify(chain, tx)
}

func TestBatchHeedsAMachineThatEmbedsTransfers(t *testing.T) {
	got := ledger.Verify(capped{}, testChain, []ledger.Transaction{transfer(1, 2, 10, 0), transfer(1, 2, 11, 1)})
	if got[0] != nil || got[1] == nil {
		t.Errorf("got %v, want only the second refused", got)
	}
}
