package nodecmd

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/command"
)

// Follow returns the command "follow".
func Follow() command.Command {
	return command.Command{
		Name: "follow", Summary: "Stream a namespace's verified blobs from a running node, as their blocks are accepted",
		Details: "It prints each blob's id and size, once and in order; with --json, a line of JSON that also has the data.\n" +
			"It reconnects by itself, and runs until interrupted. It fails rather than pass over a block that is pruned or invalid.",
		Required: []string{"api"},
		Flags: []cli.Flag{
			apiFlag(), tokenFlag(), ChainFlag(),
			&cli.StringFlag{Name: "namespace", Usage: "the blobs' `NAME` (default: all blobs)"},
			&cli.StringFlag{Name: "from", Usage: "start at this `HEIGHT` (default: the next block that the node accepts)"},
			&cli.StringFlag{Name: "after", Usage: "start after the blob with this `ID`, whatever --from says"},
			&cli.StringFlag{Name: "out", Usage: "write each blob to a file in `DIR`, named by its id, and start after the newest that is there"},
			&cli.StringFlag{Name: "count", Usage: "stop after this `NUMBER` of blobs"},
		},
		Examples: []string{
			"PROGRAM follow --api http://127.0.0.1:7702 --namespace batches --json",
			"PROGRAM follow --api http://127.0.0.1:7702 --namespace batches --from 1 --out batches",
		},
		Run: runFollow,
	}
}

func runFollow(c *cli.Context) error {
	if err := NotZero(c, "from", "count"); err != nil {
		return err
	}
	left, err := command.Whole(c, "count")
	if err != nil {
		return err
	}
	client, err := newClient(c)
	if err != nil {
		return err
	}
	query, err := blobQuery(c, client)
	if err != nil {
		return err
	}
	for blob, err := range client.FollowBlobs(c.Context, query) {
		if c.Err() != nil { // an interrupt is the normal way to end
			break
		} else if err != nil {
			return err
		} else if err := deliver(c, blob); err != nil {
			return err
		}
		if left--; c.IsSet("count") && left == 0 {
			break
		}
	}
	return nil
}

func blobQuery(c *cli.Context, client *api.Client) (query api.BlobQuery, err error) {
	query.Namespace = c.String("namespace")
	query.Retrying = func(err error) {
		_, _ = fmt.Fprintln(command.Stderr(c), "reconnecting:", command.OneLine(err.Error()))
	}
	if query.From, err = command.Whole(c, "from"); err != nil {
		return query, err
	}
	if c.IsSet("after") {
		if err := query.After.UnmarshalText([]byte(c.String("after"))); err != nil {
			return query, command.Usagef("--after: %w", err)
		}
	} else if dir := c.String("out"); dir != "" {
		query.After = newestIn(dir)
	}
	// A wrong address must fail now, and not be retried for ever.
	ctx, cancel := context.WithTimeout(c.Context, Quick)
	defer cancel()
	asking := *c
	asking.Context = ctx
	name, status, err := Chain(&asking, client)
	if query.Chain = name; err != nil {
		return query, err
	} else if query.After.Height > 0 && query.After.Chain != [8]byte(status.ID[:]) {
		return query, fmt.Errorf("the blob to start after, %s, is not of the chain %q", query.After, name)
	}
	if dir := c.String("out"); dir != "" {
		err = os.MkdirAll(dir, 0o755)
	}
	return query, err
}

// newestIn returns the last blob that a directory holds, or the zero id. As text,
// the ids of a chain sort in the chain's order.
func newestIn(dir string) (id chain.BlobID) {
	files, _ := os.ReadDir(dir) // it may not exist yet, and writing will show any other trouble
	for _, file := range slices.Backward(files) {
		if id.UnmarshalText([]byte(file.Name())) == nil {
			return id
		}
	}
	return chain.BlobID{}
}

func deliver(c *cli.Context, blob api.Blob) error {
	if dir := c.String("out"); dir != "" {
		if err := atomicfile.WriteBytes(filepath.Join(dir, blob.ID.String()), 0o644, blob.Data); err != nil {
			return err
		}
	}
	if c.Bool("json") {
		return json.NewEncoder(os.Stdout).Encode(blob)
	}
	_, err := fmt.Println(blob.ID, blob.Size)
	return err
}
