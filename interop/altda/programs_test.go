package altda

import (
	"context"
	"crypto/ecdsa"
	"encoding/hex"
	"errors"
	"io"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	op "github.com/ethereum-optimism/optimism/op-alt-da"
	"github.com/ethereum-optimism/optimism/op-batcher/batcher"
	batcherflags "github.com/ethereum-optimism/optimism/op-batcher/flags"
	"github.com/ethereum-optimism/optimism/op-node/rollup"
	"github.com/ethereum-optimism/optimism/op-node/rollup/derive"
	"github.com/ethereum-optimism/optimism/op-service/cliapp"
	"github.com/ethereum-optimism/optimism/op-service/testutils"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/urfave/cli/v2"

	"github.com/colonnade-da/colonnade/interop/internal/guide"
)

// patience bounds the wait for all blocks, on however slow a machine.
const patience = 5 * time.Minute

// serveRPC serves the methods of service under each namespace, and returns the URL.
func serveRPC(t *testing.T, service any, namespaces ...string) string {
	t.Helper()
	methods := rpc.NewServer()
	for _, namespace := range namespaces {
		if err := methods.RegisterName(namespace, service); err != nil {
			t.Fatal(err)
		}
	}
	server := httptest.NewServer(methods)
	t.Cleanup(server.Close)
	return server.URL
}

// startBatcher runs op-batcher from its own entry point, with the guide's flags.
// That checks the flags and the sequencer's rollup.json as the program does.
func startBatcher(t *testing.T, write string, key *ecdsa.PrivateKey, l1 *fakeL1, l2 *l2Chain) {
	t.Helper()
	sequencer := serveRPC(t, sequencerRPC{l1, l2}, "eth", "optimism", "miner")
	args := append(guide.Command(t, "op-batcher", map[string]string{"WRITE": write}),
		"--l1-eth-rpc", serveRPC(t, l1RPC{l1}, "eth"), "--l2-eth-rpc", sequencer, "--rollup-rpc", sequencer,
		"--private-key", hex.EncodeToString(crypto.FromECDSA(key)), "--rpc.addr=127.0.0.1", "--rpc.port=0", "--log.level=error",
		// The fake L1 makes a block only for a transaction, and at once.
		"--num-confirmations=1", "--txmgr.receipt-query-interval=50ms", "--poll-interval=500ms")
	app := &cli.App{Flags: cliapp.ProtectFlags(batcherflags.Flags), Writer: t.Output(), Action: func(c *cli.Context) error {
		service, err := batcher.Main("test")(c, func(err error) { t.Errorf("op-batcher ends: %v", err) })
		if err != nil {
			return err
		}
		t.Cleanup(func() {
			if err := service.Stop(context.Background()); err != nil {
				t.Errorf("stop op-batcher: %v", err)
			}
			// Main has made the test's output the global log.
			log.SetDefault(log.NewLogger(log.DiscardHandler()))
		})
		return service.Start(c.Context)
	}}
	if err := app.RunContext(t.Context(), args); err != nil {
		t.Fatalf("%s: %v", strings.Join(args, " "), err)
	}
}

// nodeAltDA reads the guide's flags for op-node, and makes the checks of them and of
// rollup.json that op-node makes at its start. The whole program cannot be built from
// its Go module, which lacks an embedded archive.
func nodeAltDA(t *testing.T, logger log.Logger, read string, config *rollup.Config) (altDA *op.DA) {
	t.Helper()
	app := &cli.App{Flags: op.CLIFlags("OP_NODE", ""), Action: func(c *cli.Context) error {
		flags := op.ReadCLIConfig(c)
		settings, err := config.GetOPAltDAConfig()
		if !flags.Enabled {
			return errors.New("alt-DA is not enabled")
		}
		altDA = op.NewAltDA(logger, flags, settings, new(op.NoopMetrics))
		return errors.Join(err, flags.Check(), config.Check())
	}}
	if err := app.Run(guide.Command(t, "op-node", map[string]string{"READ": read})); err != nil {
		t.Fatalf("op-node's settings: %v", err)
	}
	return altDA
}

// deriveBlocks drives op-node's derivation pipeline until it has made count blocks.
func deriveBlocks(t *testing.T, read string, config *rollup.Config, l1 *fakeL1, count int) *l2Chain {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	chain, logger := &l2Chain{config: config}, log.NewLogger(log.NewTerminalHandlerWithLevel(t.Output(), log.LevelWarn, false))
	pipeline := derive.NewDerivationPipeline(logger, config, nil, l1, l1, nodeAltDA(t, logger, read, config), chain,
		new(testutils.TestDerivationMetrics), params.MergedTestChainConfig)
	pipeline.ConfirmEngineReset()
	for len(chain.blocks) < count {
		next, err := pipeline.Step(ctx, chain.head())
		switch {
		case next != nil:
			chain.extend(next.Attributes)
		case ctx.Err() != nil:
			t.Fatalf("derived %d blocks of %d from %d commitments; the last step gave: %v", len(chain.blocks), count, len(l1.transactions()), err)
		case errors.Is(err, io.EOF), errors.Is(err, derive.ErrTemporary): // L1 has no more, or the server says 503
			time.Sleep(100 * time.Millisecond)
		case err != nil && !errors.Is(err, derive.NotEnoughData):
			t.Fatalf("after block %d: %v", len(chain.blocks), err)
		}
	}
	return chain
}
