package store

import (
	"cmp"

	"github.com/cockroachdb/pebble/v2"
)

// DeleteRange removes the keys in [from, to), however many there are. A crash may
// lose it, as it may a batch given to [Home.Apply].
func (h *Home) DeleteRange(from, to string) error {
	return h.use(func() error {
		return h.guard(func() error { return h.db.DB.DeleteRange([]byte(from), []byte(to), pebble.NoSync) })
	})
}

// Range visits up to limit of the keys in [from, to) in order, so that a long
// scan can be done in parts. It stops at the first error. Visit must not use the home.
func (h *Home) Range(from, to string, limit int, visit func(key string, value []byte) error) error {
	return h.use(func() (err error) {
		keys, err := h.db.DB.NewIter(&pebble.IterOptions{LowerBound: []byte(from), UpperBound: []byte(to)})
		if err != nil {
			return err
		}
		for more := keys.First(); more && err == nil && limit > 0; more, limit = keys.Next(), limit-1 {
			key := string(keys.Key())
			value, failure := keys.ValueAndErr()
			if value, err = h.unseal(key, append([]byte(nil), value...), failure); err == nil {
				err = visit(key, value)
			}
		}
		if failure := keys.Close(); failure != nil {
			_, failure = h.unseal(from, nil, failure)
			return cmp.Or(err, failure)
		}
		return err
	})
}
