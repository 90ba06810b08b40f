package main

import (
	"context"
	"errors"
	"time"

	goethkzg "github.com/crate-crypto/go-eth-kzg"
	ckzg "github.com/ethereum/c-kzg-4844/v2/bindings/go"

	"github.com/colonnade-da/colonnade/interop/internal/reference"
)

// libraryTimes are those of one blob commitment on one core. CKZG is the unit T.
type libraryTimes struct{ CKZG, GoEthKZG time.Duration }

func measureLibraries(ctx context.Context, b *bench) error {
	return delegate(ctx, b.self, "libraries", &b.libraries)
}

func timeLibraries() (times libraryTimes, err error) {
	if err := reference.LoadCKZG(); err != nil {
		return times, err
	}
	setup, err := goethkzg.NewContext4096Secure()
	if err != nil {
		return times, err
	}
	const runs = 30
	blob := randomBlobs(ckzg.BytesPerBlob)
	var watch stopwatch
	var first, second [48]byte
	times.CKZG = watch.fastest(runs, func() (err error) {
		first, err = ckzg.BlobToKZGCommitment((*ckzg.Blob)(blob))
		return err
	})
	times.GoEthKZG = watch.fastest(runs, func() (err error) {
		second, err = setup.BlobToKZGCommitment((*goethkzg.Blob)(blob), 1)
		return err
	})
	if watch.err == nil && first != second {
		return times, errors.New("the libraries commit differently")
	}
	return times, watch.err
}
