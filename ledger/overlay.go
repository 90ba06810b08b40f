package ledger

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/colonnade-da/colonnade/internal/statetree"
)

// overlay is a State that collects writes on top of a tree.
type overlay struct {
	base    Tree
	values  map[statetree.Hash][]byte
	maxKeys int // zero for no limit
	touched []statetree.Hash
	broken  error // the first failure of the state itself
}

var errTooManyKeys = fmt.Errorf("it touches more than %d keys", MaxKeys)

// run calls a machine that uses the overlay. If the state failed, run returns that
// failure and not the machine's verdict, even if the machine recovered from the panic.
func (o *overlay) run(call func() error) error {
	err := verdict(call)
	return cmp.Or(o.broken, err)
}

// stop ends the machine's call, where the state has no true answer. It must not make
// one up: a peer chooses what a witness leaves out, and could so steer the machine
// into a state that no ledger has.
func (o *overlay) stop(err error) {
	o.broken = cmp.Or(o.broken, err)
	panic(o.broken)
}

// touch looks up even a key that is only written, so that a missing witness is
// noticed before any later error can be taken for fraud.
func (o *overlay) touch(key []byte) (path statetree.Hash, value []byte) {
	path = pathOf(key)
	if o.maxKeys > 0 && !slices.Contains(o.touched, path) {
		if len(o.touched) == o.maxKeys {
			o.stop(errTooManyKeys)
		}
		o.touched = append(o.touched, path)
	}
	if value, written := o.values[path]; written {
		return path, value
	}
	value, err := o.base.inner().Find(path)
	if err != nil {
		o.stop(err)
	}
	return path, value
}

func (o *overlay) Get(key []byte) []byte {
	_, value := o.touch(key)
	return slices.Clone(value)
}

func (o *overlay) Set(key, value []byte) {
	path, _ := o.touch(key)
	if len(value) == 0 || len(value) > MaxValueSize {
		o.stop(fmt.Errorf("it stores %d bytes under one key, and not 1 to %d", len(value), MaxValueSize))
	}
	o.values[path] = slices.Clone(value)
}

func (o *overlay) writes() []statetree.Leaf {
	leaves := make([]statetree.Leaf, 0, len(o.values))
	for path, value := range o.values {
		leaves = append(leaves, statetree.Leaf{Path: path, Value: value})
	}
	return leaves
}
