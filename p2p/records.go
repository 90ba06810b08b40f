package p2p

import (
	"context"

	"github.com/ipfs/go-datastore"
	dssync "github.com/ipfs/go-datastore/sync"
)

// maxRecords bounds the provider records that a server keeps for others.
const maxRecords = 8192

// recordStore takes no new key once it is full, until old records expire.
type recordStore struct {
	*datastore.MapDatastore
	count int
}

func newRecordStore() datastore.Batching {
	return lockedRecords{dssync.MutexWrap(&recordStore{MapDatastore: datastore.NewMapDatastore()})}
}

func (s *recordStore) Put(ctx context.Context, key datastore.Key, value []byte) error {
	if known, _ := s.Has(ctx, key); !known { // a map never fails
		if s.count >= maxRecords {
			return nil
		}
		s.count++
	}
	return s.MapDatastore.Put(ctx, key, value)
}

func (s *recordStore) Delete(ctx context.Context, key datastore.Key) error {
	if known, _ := s.Has(ctx, key); known {
		s.count--
	}
	return s.MapDatastore.Delete(ctx, key)
}

// lockedRecords sends batches through Put and Delete, where the map's own would
// go around them.
type lockedRecords struct{ *dssync.MutexDatastore }

func (r lockedRecords) Batch(context.Context) (datastore.Batch, error) {
	return datastore.NewBasicBatch(r), nil
}
