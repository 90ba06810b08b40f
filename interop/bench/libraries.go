package main

import (
	"errors"
	"time"

	goethkzg "github.com/crate-crypto/go-eth-kzg"
	ckzg "github.com/ethereum/c-kzg-4844/v2/bindings/go"

	"github.com/colonnade-da/colonnade/interop/internal/reference"
	"github.com/colonnade-da/colonnade/savid"
)

// The columns of the other libraries.
const (
	cKZG     = "c-kzg"
	goEthKZG = "go-eth-kzg"
)

// timeLibraries times one blob, and scales that to as many entries as each block has.
func timeLibraries(watch *stopwatch) {
	setup, err := goethkzg.NewContext4096Secure()
	if watch.err = errors.Join(err, reference.LoadCKZGForCells()); watch.err != nil {
		return
	}
	const runs = 30
	blob := randomBlobs(ckzg.BytesPerBlob)
	var first, second [48]byte
	libraries := []struct {
		name          string
		commit, cells func() error
	}{
		{cKZG, func() (err error) {
			first, err = ckzg.BlobToKZGCommitment((*ckzg.Blob)(blob))
			return err
		}, func() error {
			_, _, err := ckzg.ComputeCellsAndKZGProofs((*ckzg.Blob)(blob))
			return err
		}},
		{goEthKZG, func() (err error) {
			second, err = setup.BlobToKZGCommitment((*goethkzg.Blob)(blob), 1)
			return err
		}, func() error {
			_, _, err := setup.ComputeCellsAndKZGProofs((*goethkzg.Blob)(blob), 1)
			return err
		}},
	}
	for _, library := range libraries {
		report := func(row string, elapsed time.Duration) {
			watch.report(figure{Table: comparisonTable, Row: row, Column: library.name, Elapsed: elapsed})
		}
		commit := watch.fastest(runs, library.commit)
		report(stripeRow, commit)
		for _, block := range blocks {
			report(block.commitRow(), block.scale(commit))
		}
		report(readyRow, blocks[sampledBlock].scale(commit+watch.fastest(runs/3, library.cells)))
	}
	if watch.err == nil && first != second {
		watch.err = errors.New("the libraries commit differently")
	}
}

// scale turns the time for one blob into that for the block's bytes, at 31 to an entry.
func (b block) scale(perBlob time.Duration) time.Duration {
	return perBlob * time.Duration(b.size) / (savid.PackedSize * ckzg.FieldElementsPerBlob)
}
