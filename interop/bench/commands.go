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
)

const fileColumns = 86

func (b *bench) savid() string { return b.binary("savid") }

// A roundTrip is what the savid command took for one file.
type roundTrip struct{ commit, decode outcome }

func measureCommands(ctx context.Context, b *bench) error {
	trip, err := b.timeRoundTrip(ctx, fileSize, 5)
	if err != nil {
		return err
	}
	b.noteCommand("`savid commit --columns 86` on 22 MB", trip.commit)
	b.noteCommand("`savid decode` of that file from 86 coded chunks", trip.decode)

	block := blocks[largestBlock]
	file, err := b.writeFile(block.size)
	if err != nil {
		return err
	}
	commit, err := b.executeFastest(ctx, 5, b.savid(), "commit", "--columns", strconv.Itoa(block.columns), file.path)
	if err != nil {
		return err
	}
	b.noteCommand("`savid commit --columns 2048` on 32 MiB", commit)

	block = blocks[sampledBlock]
	if file, err = b.encodeFile(ctx, block.size, block.columns); err != nil {
		return err
	}
	inspect, err := b.executeFastest(ctx, 10, b.savid(), "inspect", file.chunk(block.columns))
	if err == nil {
		b.noteCommand("`savid inspect` on a chunk of 2 MiB of data", inspect)
	}
	return err
}

func measureLargeFile(ctx context.Context, b *bench) error {
	trip, err := b.timeRoundTrip(ctx, 10*fileSize, 2)
	if err == nil {
		b.noteCommand("`savid commit --columns 86` on 220 MB", trip.commit)
		b.noteCommand("`savid decode` of that larger file", trip.decode)
	}
	return err
}

func (b *bench) noteCommand(row string, o outcome) {
	b.note(figure{Table: commandTable, Row: row, Text: fmt.Sprintf("%s, %d MB", b.inT(o.elapsed), o.peakMemory/1e6)})
}

func (b *bench) timeRoundTrip(ctx context.Context, size, runs int) (trip roundTrip, err error) {
	file, err := b.encodeFile(ctx, size, fileColumns)
	if err != nil {
		return trip, err
	}
	trip.commit, err = b.executeFastest(ctx, runs, b.savid(), "commit", "--columns", strconv.Itoa(fileColumns), file.path)
	if err != nil {
		return trip, err
	}
	decoded := file.path + ".decoded"
	trip.decode, err = b.executeFastest(ctx, runs, b.savid(), "decode", "--commitment", file.commitment, "--out", decoded, file.chunks)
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

// writeFile writes the data, but no chunks yet.
func (b *bench) writeFile(size int) (file encodedFile, err error) {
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
	return file, nil
}

func (b *bench) encodeFile(ctx context.Context, size, k int) (encodedFile, error) {
	file, err := b.writeFile(size)
	if err != nil {
		return file, err
	}
	encoded, err := b.execute(ctx, 2, b.savid(), "encode", "--columns", strconv.Itoa(k), "--chunks", strconv.Itoa(2*k), "--out", file.chunks, file.path)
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
