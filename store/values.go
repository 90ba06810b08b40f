package store

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/colonnade-da/colonnade/internal/base/units"
)

var (
	// ErrNotFound says that a key has no value.
	ErrNotFound = errors.New("not stored")
	// ErrFull says that a write was refused, with no harm done, for lack of space.
	ErrFull = errors.New("the disk is full")
)

// spareSpace is left free on the disk, so that the database can still flush,
// delete and compact its way back from full.
const spareSpace = 16 << 20

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum covers the key too, so that a value under another key is noticed.
func checksum(key string, value []byte) uint32 {
	return crc32.Update(crc32.Checksum([]byte(key), castagnoli), castagnoli, value)
}

func (h *Home) unseal(key string, sealed []byte, err error) ([]byte, error) {
	end := len(sealed) - crc32.Size
	switch {
	case errors.Is(err, datastore.ErrNotFound):
		return nil, ErrNotFound
	case err != nil:
		return nil, h.readError(err)
	case end < 0 || binary.BigEndian.Uint32(sealed[end:]) != checksum(key, sealed[:end]):
		return nil, h.readError(&damage{path: DataDir(h.dir), key: key})
	}
	return sealed[:end:end], nil
}

// Get returns the value of a key. Keys are paths, such as "/chunks/07".
func (h *Home) Get(key string) (value []byte, err error) {
	err = h.use(func() error {
		sealed, err := h.db.Get(context.Background(), datastore.RawKey(key))
		value, err = h.unseal(key, sealed, err)
		return err
	})
	return value, err
}

// Scan visits the keys below the path prefix in order, as they were when it began,
// until visit returns an error. It skips a damaged value and goes on, but it stops
// where the keys themselves are damaged. In both cases it returns [ErrDamaged]. Visit
// must not use the home.
func (h *Home) Scan(prefix string, visit func(key string, value []byte) error) error {
	var damage error
	return h.use(func() error {
		results, err := h.db.Query(context.Background(), query.Query{Prefix: prefix})
		if err != nil {
			return err
		}
		defer func() { _ = results.Close() }()
		for result, more := results.NextSync(); more; result, more = results.NextSync() {
			value, err := h.unseal(result.Key, result.Value, result.Error)
			if err == nil {
				err = visit(result.Key, value)
			}
			if errors.Is(err, ErrDamaged) {
				damage = cmp.Or(damage, err)
			} else if err != nil {
				return errors.Join(damage, err)
			}
		}
		return damage
	})
}

// Batch collects changes. The zero value is empty and ready.
type Batch struct {
	changes []change
	size    int64
}

type change struct {
	key    string
	value  []byte
	delete bool
}

// Put sets a key. The value must not change until the batch is written.
func (b *Batch) Put(key string, value []byte) {
	b.changes = append(b.changes, change{key: key, value: value})
	b.size += int64(len(key) + len(value))
}

// Delete removes a key, if it is there.
func (b *Batch) Delete(key string) { b.changes = append(b.changes, change{key: key, delete: true}) }

// Commit applies the batch atomically and returns once it, and every batch
// before it, is on disk.
func (h *Home) Commit(b *Batch) error { return h.write(b, true) }

// Apply is Commit without waiting for the disk, so a crash may lose the batch. It then
// loses that batch whole, and all later ones too.
func (h *Home) Apply(b *Batch) error { return h.write(b, false) }

func (h *Home) write(b *Batch, durable bool) error {
	if err := h.checkSpace(b); err != nil {
		return err
	}
	ctx := context.Background()
	return h.use(func() error {
		return h.guard(func() error {
			batch, err := h.db.Batch(ctx)
			var sealed []byte
			for _, c := range b.changes {
				if err != nil {
					return err
				}
				if c.delete {
					err = batch.Delete(ctx, datastore.RawKey(c.key))
					continue
				}
				sealed = binary.BigEndian.AppendUint32(append(sealed[:0], c.value...), checksum(c.key, c.value))
				err = batch.Put(ctx, datastore.RawKey(c.key), sealed)
			}
			if err == nil {
				err = batch.Commit(ctx)
			}
			if err == nil && durable {
				err = h.db.Sync(ctx, datastore.Key{})
			}
			return err
		})
	})
}

// checkSpace refuses a batch before it can fill the disk, since a home cannot go on
// after a failed write. It lets a small batch with deletions through, because that is
// how space comes back.
func (h *Home) checkSpace(b *Batch) error {
	if b.size < 1<<20 && slices.ContainsFunc(b.changes, func(c change) bool { return c.delete }) {
		return nil
	}
	usage, err := h.disk.GetDiskUsage(h.dir)
	if err != nil {
		return fmt.Errorf("measure the free space in %s: %w", h.dir, err)
	}
	// A value is written twice: to the log and to a table.
	if free := usage.AvailBytes; free < uint64(spareSpace+2*b.size) {
		return fmt.Errorf("%w: only %s are free in %s", ErrFull, units.Size(free).Rounded(), h.dir)
	}
	return nil
}
