package chunkstore

import (
	"errors"
	"slices"

	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
	"github.com/colonnade-da/colonnade/store"
)

// Dispersers implements [committee.SharedStorage].
func (s *Store) Dispersers(commitment savid.Commitment) ([]committee.Address, error) {
	var held record
	if err := s.load(recordKey(commitment), &held); err != nil {
		return nil, s.explain(commitment, err)
	}
	later, err := s.laterDispersers(held)
	return append(later, held.Disperser), err
}

// laterDispersers returns the dispersers after the first. It treats a damaged list as
// empty. A disperser gets back on the list by sending the chunk again.
func (s *Store) laterDispersers(held record) (later []committee.Address, _ error) {
	encoded, err := s.home.Get(held.dispersersKey())
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrDamaged) {
		return nil, nil
	}
	for size := len(committee.Address{}); len(encoded) >= size; encoded = encoded[size:] {
		later = append(later, committee.Address(encoded))
	}
	return later, err
}

func (s *Store) addDisperser(batch *store.Batch, held record, disperser committee.Address) error {
	if disperser == held.Disperser {
		return nil
	}
	later, err := s.laterDispersers(held)
	if err == nil && !slices.Contains(later, disperser) {
		batch.Put(held.dispersersKey(), encode(append(later, disperser)))
	}
	return err
}
