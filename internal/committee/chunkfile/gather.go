package chunkfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/colonnade-da/colonnade/internal/base/memory"
	"github.com/colonnade-da/colonnade/internal/base/parallel"
	"github.com/colonnade-da/colonnade/savid"
)

// Chunks beyond the k that decoding needs are checked and then dropped. At most
// surplusBatch bytes of them are in memory at once.
const surplusBatch = 8 << 20

// Gather finds k valid chunks of one commitment in a directory. It reads the
// header of every file, and the rest only of as many as it takes, unless
// checkAll is set. It tells reject of each file that it found to be of no use.
// It keeps only k chunks. Before it reads them, it makes sure that they and their
// matrix fit in memory.
func Gather(ctx context.Context, dir string, commitment savid.Commitment, checkAll bool, reject func(path string, why error)) (savid.Shape, []savid.Chunk, error) {
	waiting, err := survey(dir, commitment, reject)
	if err != nil {
		return savid.Shape{}, nil, err
	}
	g := gathering{good: map[int]*candidate{}, reject: reject}
	if waiting, err = g.findCommitments(ctx, waiting); err != nil {
		return savid.Shape{}, nil, err
	}
	for len(waiting) > 0 && (checkAll || g.missing() > 0) {
		batch, rest := g.nextBatch(waiting)
		if err := errors.Join(ctx.Err(), g.check(batch)); err != nil {
			return savid.Shape{}, nil, err
		}
		waiting = slices.DeleteFunc(rest, g.rejectDuplicate)
	}
	if g.commitments == nil {
		return savid.Shape{}, nil, fmt.Errorf("%s holds no valid chunk of the commitment %s", dir, commitment)
	}
	shape := g.commitments.Shape()
	if g.missing() > 0 {
		return savid.Shape{}, nil, fmt.Errorf("decoding needs %d valid chunks, and %s holds only %d", shape.Columns, dir, len(g.good))
	}
	return shape, g.kept, nil
}

// A candidate is a file whose header and length are in order.
type candidate struct {
	path   string
	header *Header

	chunk savid.Chunk
	err   error
}

// survey returns the candidates by ascending index: the lowest decode fastest.
func survey(dir string, commitment savid.Commitment, reject func(string, error)) ([]*candidate, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var found []*candidate
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		header, err := Peek(path)
		switch named := strings.EqualFold(filepath.Ext(path), Extension); {
		case header == nil && !named: // a renamed chunk counts, but other files are not our business
		case header != nil && header.Commitment != commitment:
			reject(path, fmt.Errorf("it belongs to another commitment, %s", header.Commitment))
		case err != nil:
			reject(path, err)
		default:
			found = append(found, &candidate{path: path, header: header})
		}
	}
	slices.SortStableFunc(found, func(a, b *candidate) int { return cmp.Compare(a.header.Index, b.header.Index) })
	return found, nil
}

// Peek is [ReadHeader] for the file at path.
func Peek(path string) (*Header, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() { // opening a pipe would wait for ever
		return nil, ErrNotChunk
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return ReadHeader(file, info.Size())
}

// readBody notes how reading what follows the header went.
func (c *candidate) readBody(read func(io.Reader) error) {
	file, err := os.Open(c.path)
	if c.err = err; err != nil {
		return
	}
	defer func() { _ = file.Close() }()
	if _, c.err = file.Seek(int64(headerSize), io.SeekStart); c.err == nil {
		c.err = read(file)
	}
}

// load takes memory for the entries only if the file's shape is the true one.
func (c *candidate) load() {
	c.readBody(func(r io.Reader) error {
		sum, err := savid.ReadSum(c.header.Shape, r)
		if err != nil {
			return err
		}
		if sum != c.header.Commitment {
			return fmt.Errorf("it is damaged: the column commitments do not hash to %s", c.header.Commitment)
		}
		c.chunk = savid.Chunk{Index: c.header.Index, Entries: make([]byte, c.header.Shape.ChunkSize())}
		_, err = io.ReadFull(r, c.chunk.Entries)
		return err
	})
}

type gathering struct {
	commitments *savid.Commitments // of the first file in which they hash to C
	good        map[int]*candidate // by index
	kept        []savid.Chunk      // the first k of those
	reject      func(path string, why error)
}

// findCommitments looks for a candidate whose commitments hash to C. It returns that
// candidate and all later ones.
func (g *gathering) findCommitments(ctx context.Context, waiting []*candidate) ([]*candidate, error) {
	for ; len(waiting) > 0 && ctx.Err() == nil; waiting = waiting[1:] {
		c := waiting[0]
		c.readBody(func(r io.Reader) (err error) {
			g.commitments, err = c.header.readCommitments(r)
			return err
		})
		if shape := c.header.Shape; c.err == nil {
			return waiting, memory.Check(fmt.Sprintf("decoding %d bytes", shape.Size), 2*int64(shape.Columns)*int64(shape.ChunkSize()))
		}
		g.reject(c.path, c.err)
	}
	return nil, ctx.Err()
}

// missing returns how many more chunks decoding needs.
func (g *gathering) missing() int { return g.commitments.Shape().Columns - len(g.kept) }

// nextBatch takes as many distinct indices as are missing. A second file with
// the same index waits, since the first may turn out to be bad.
func (g *gathering) nextBatch(waiting []*candidate) (batch, rest []*candidate) {
	wanted := g.missing()
	if wanted == 0 {
		wanted = max(1, surplusBatch/g.commitments.Shape().ChunkSize())
	}
	for _, c := range waiting {
		if len(batch) < wanted && (len(batch) == 0 || batch[len(batch)-1].header.Index != c.header.Index) {
			batch = append(batch, c)
		} else {
			rest = append(rest, c)
		}
	}
	return batch, rest
}

func (g *gathering) rejectDuplicate(c *candidate) bool {
	first, repeated := g.good[c.header.Index]
	if repeated {
		g.reject(c.path, fmt.Errorf("it is a duplicate: %s is chunk %d already", filepath.Base(first.path), c.header.Index))
	}
	return repeated
}

func (g *gathering) check(batch []*candidate) error {
	parallel.Ranges(len(batch), 1, func(i, _ int) { batch[i].load() })
	var loaded []*candidate
	var chunks []savid.Chunk
	for _, c := range batch {
		if c.err == nil {
			loaded, chunks = append(loaded, c), append(chunks, c.chunk)
		}
	}
	if len(chunks) > 0 {
		bad, err := g.commitments.Check(chunks)
		if err != nil {
			return err
		}
		for _, position := range bad {
			loaded[position].err = errMismatch
		}
	}
	for _, c := range batch {
		if c.err != nil {
			g.reject(c.path, c.err)
		} else if g.good[c.header.Index] = c; g.missing() > 0 {
			g.kept = append(g.kept, c.chunk)
		}
		c.chunk = savid.Chunk{}
	}
	return nil
}
