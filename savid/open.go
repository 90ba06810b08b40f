package savid

import (
	"fmt"

	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/savid/internal/kzg"
	"github.com/colonnade-da/colonnade/savid/internal/rs"
)

// Opening is an entry with the proof that a committed matrix holds it. These
// are the y and the proof of EIP-4844's verify_kzg_proof; [Commitments.Locate]
// gives its other two arguments.
type Opening struct {
	Entry [EntrySize]byte
	Proof [48]byte
}

// Open proves the entries in the given cells.
func (m *Matrix) Open(cells ...Cell) ([]Opening, error) {
	columns := m.columns()
	openings := make([]Opening, len(cells))
	stripes, rows := make([]fr.Vector, len(cells)), make([]int, len(cells))
	for i, at := range cells {
		if err := m.shape.contains(at); err != nil {
			return nil, err
		}
		stripes[i], rows[i] = stripeOf(columns[at.Column], at.Row/kzg.StripeRows), at.Row%kzg.StripeRows
		openings[i].Entry = columns[at.Column][at.Row].Bytes()
	}
	for i, proof := range kzg.Open(stripes, rows) {
		openings[i].Proof = proof.Bytes()
	}
	return openings, nil
}

// Locate returns the KZG commitment that covers a cell, and the point z at
// which its polynomial has the cell's entry.
func (c *Commitments) Locate(at Cell) (commitment [48]byte, z [EntrySize]byte, err error) {
	if err := c.shape.contains(at); err != nil {
		return commitment, z, err
	}
	copy(commitment[:], c.encoded[(at.Column*c.shape.stripes()+at.Row/kzg.StripeRows)*kzg.PointSize:])
	return commitment, rs.Points(kzg.StripeRows)[at.Row%kzg.StripeRows].Bytes(), nil
}

// CheckOpening returns nil if the committed matrix holds the opening's entry in
// the given cell.
func (c *Commitments) CheckOpening(at Cell, opening Opening) error {
	commitment, _, err := c.Locate(at)
	if err != nil {
		return err
	}
	points, err := kzg.DecodePoints(append(commitment[:], opening.Proof[:]...))
	if err != nil {
		return fmt.Errorf("the opening of row %d of column %d: %w", at.Row, at.Column, err)
	}
	y, err := fr.BigEndian.Element(&opening.Entry)
	if err != nil || !kzg.Verify(&points[0], &points[1], at.Row%kzg.StripeRows, &y) {
		return fmt.Errorf("the opening of row %d of column %d does not match its commitment", at.Row, at.Column)
	}
	return nil
}
