package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const fileColumns = 86

// startLimit is how long a command may take to get to its first work.
const startLimit = 100 * time.Millisecond

func (b *bench) savid() string { return b.binary("savid") }

// A roundTrip is what the savid command took for one file.
type roundTrip struct{ commit, decode outcome }

func measureCommands(ctx context.Context, b *bench) error {
	small, err := b.timeRoundTrip(ctx, fileSize, 5)
	if err != nil {
		return err
	}
	b.addBudget("`savid commit --columns 86` on 22 MB, two cores", small.commit.elapsed, 29)
	b.addBudget("`savid decode` of that file from 86 coded chunks, two cores", small.decode.elapsed, 17)

	large, err := b.timeRoundTrip(ctx, 10*fileSize, 2)
	if err != nil {
		return err
	}
	b.addScaling("`savid commit` on ten times the data", small.commit, large.commit)
	b.addScaling("`savid decode` on ten times the data", small.decode, large.decode)

	block := blocks[sampledBlock]
	file, err := b.encodeFile(ctx, block.size, block.columns)
	if err != nil {
		return err
	}
	inspect, err := executeFastest(ctx, 10, b.savid(), "inspect", file.chunk(block.columns))
	if err != nil {
		return err
	}
	b.addLimit("`savid inspect` on a chunk of 2 MiB of data, start to exit", inspect.elapsed, startLimit)
	return nil
}

func (b *bench) timeRoundTrip(ctx context.Context, size, runs int) (trip roundTrip, err error) {
	file, err := b.encodeFile(ctx, size, fileColumns)
	if err != nil {
		return trip, err
	}
	trip.commit, err = executeFastest(ctx, runs, b.savid(), "commit", "--columns", strconv.Itoa(fileColumns), file.path)
	if err != nil {
		return trip, err
	}
	decoded := file.path + ".decoded"
	trip.decode, err = executeFastest(ctx, runs, b.savid(), "decode", "--commitment", file.commitment, "--out", decoded, file.chunks)
	if err != nil {
		return trip, err
	}
	if got, err := digest(decoded); err != nil || got != file.digest {
		return trip, errors.Join(err, errors.New("savid decode wrote other data"))
	}
	return trip, errors.Join(os.Remove(file.path), os.Remove(decoded), os.RemoveAll(file.chunks))
}

// An encodedFile is random data on disk, with k chunks of which none is a plain column.
type encodedFile struct {
	path, chunks, commitment string
	digest                   [sha256.Size]byte
}

func (f encodedFile) chunk(index int) string {
	return filepath.Join(f.chunks, fmt.Sprintf("%d.chunk", index))
}

func (b *bench) encodeFile(ctx context.Context, size, k int) (file encodedFile, err error) {
	file.path = filepath.Join(b.scratch, strconv.Itoa(size))
	file.chunks = file.path + ".chunks"
	out, err := os.Create(file.path)
	if err != nil {
		return file, err
	}
	hash := sha256.New()
	_, err = io.CopyN(io.MultiWriter(out, hash), randomSource(), int64(size))
	// Unwritten pages would be flushed while a command is being timed.
	if err := errors.Join(err, out.Sync(), out.Close()); err != nil {
		return file, err
	}
	hash.Sum(file.digest[:0])

	encoded, err := execute(ctx, 2, b.savid(), "encode", "--columns", strconv.Itoa(k), "--chunks", strconv.Itoa(2*k), "--out", file.chunks, file.path)
	file.commitment = strings.TrimSpace(string(encoded.stdout))
	for index := 0; index < k && err == nil; index++ {
		err = os.Remove(file.chunk(index))
	}
	return file, err
}

func digest(path string) ([sha256.Size]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return [sha256.Size]byte{}, err
	}
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return [sha256.Size]byte(hash.Sum(nil)), errors.Join(err, file.Close())
}
