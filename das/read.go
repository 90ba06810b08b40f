package das

import (
	"context"
	"errors"
	"slices"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/savid"
)

// Read returns length bytes from offset in the haul's block. It fetches only
// the columns that hold them, unless the haul has those already, and falls back
// to decoding from any k chunks. Besides [ErrUnavailable] it may return a
// [*savid.NotBytesError], in a block that is invalid.
func (c *Client) Read(ctx context.Context, haul *Haul, offset, length int) ([]byte, error) {
	header := haul.Header
	if offset < 0 || length < 0 || uint64(offset+length) > header.Size || header.Shape().Validate() != nil {
		return nil, errors.New("the bytes lie outside the block")
	}
	columns := Columns(header, offset, length)
	err := c.Fetch(ctx, haul, columns)
	if errors.Is(err, ErrUnavailable) && ctx.Err() == nil {
		err = c.decodeColumns(ctx, haul)
	}
	if err != nil {
		return nil, err
	}
	shape, data := header.Shape(), make([]byte, 0, length+2*savid.PackedSize)
	skipped, rows := offset%savid.PackedSize, shape.Rows()
	for at := header.Cell(offset); length > 0 && len(data) < skipped+length; {
		piece, err := shape.Unpack(at, [savid.EntrySize]byte(haul.Chunks[at.Column].Entries[at.Row*savid.EntrySize:]))
		if err != nil {
			return nil, err
		}
		data = append(data, piece...)
		if at.Row++; at.Row == rows {
			at = savid.Cell{Column: at.Column + 1}
		}
	}
	return slices.Clip(data[min(skipped, len(data)):min(skipped+length, len(data))]), nil
}

// Columns returns the indices of the chunks that hold these bytes of a block.
func Columns(header chain.Header, offset, length int) []int {
	if length == 0 {
		return nil
	}
	return convert.Count(header.Cell(offset+length-1).Column + 1)[header.Cell(offset).Column:]
}

func (c *Client) decodeColumns(ctx context.Context, haul *Haul) error {
	block, err := c.Rebuild(ctx, haul)
	if err != nil {
		return err
	}
	columns, err := block.Matrix.Chunks(convert.Count(block.Matrix.Shape().Columns))
	haul.Add(columns)
	return err
}
