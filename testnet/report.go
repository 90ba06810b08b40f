package testnet

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/testnet/internal/committeerun"
	"github.com/colonnade-da/colonnade/testnet/internal/mischief"
)

// Report is what [Run] observed on the nodes. Its String method is a table, and
// its JSON also holds the committee's figures.
type Report struct {
	Scenario string `json:"scenario"`
	// OK says that there are no Problems: all was as the scenario expects.
	OK       bool     `json:"ok"`
	Problems []string `json:"problems"`

	File      *FileReport   `json:"file,omitempty"`
	Transfers int           `json:"transfers,omitempty"` // whose arrival a light node proved
	Chains    []ChainReport `json:"chains,omitempty"`
	Main      *MainReport   `json:"main,omitempty"`

	committee *committeerun.Report
}

// FileReport is about the file that was published and read back.
type FileReport struct {
	Name      string       `json:"name"`
	Size      int          `json:"size"`
	ID        chain.BlobID `json:"id"`
	Identical bool         `json:"identical"`
}

// ChainReport is what became of one chain.
type ChainReport struct {
	Name   string        `json:"name"`
	Blocks []BlockReport `json:"blocks"`
	// Fraud is what a light node's proof shows when checked once more.
	Fraud *fraudproof.Fraud `json:"fraud,omitempty"`
}

// BlockReport is what the light nodes, custodians included, made of one block.
type BlockReport struct {
	Height   uint64             `json:"height"`
	Size     uint64             `json:"size"`
	Columns  int                `json:"columns"`
	Expected api.Status         `json:"expected"`
	Statuses map[api.Status]int `json:"statuses"` // how many nodes ended at each
	// BytesDownloaded is the median over the plain light nodes, if there are any.
	BytesDownloaded int64 `json:"bytes_downloaded"`
	// The samples of all of them together.
	FromCustodians int `json:"from_custodians"`
	FromFallback   int `json:"from_fallback"`
	Missing        int `json:"missing"`
	// RebuiltFromSamples is the most chunks that a full node took from samples.
	RebuiltFromSamples int `json:"rebuilt_from_samples"`
}

// MainReport is how well the honest chain went. Delays count from the time in a
// header, which is before its block is committed to and placed.
type MainReport struct {
	MedianMillis   int64   `json:"available_median_ms"`
	P99Millis      int64   `json:"available_p99_ms"`
	SlowestMillis  int64   `json:"available_slowest_ms"` // full nodes included
	IntervalMillis int64   `json:"block_interval_ms"`    // the mean
	CustodianShare float64 `json:"custodian_share"`      // of all samples
}

// MarshalJSON implements [json.Marshaler].
func (r *Report) MarshalJSON() ([]byte, error) {
	type fields Report
	return json.Marshal(struct {
		*fields
		Committee *committeerun.Report `json:"committee,omitempty"`
	}{(*fields)(r), r.committee})
}

// views holds, by height, each node's answer about a block.
type views map[uint64]map[*member]api.Block

func (p *play) summarize(ctx context.Context, report *Report, last uint64) error {
	for _, name := range p.chainNames() {
		seen := views{}
		for _, m := range withRole(p.members, api.Full, api.Custodian, api.Light) {
			blocks, err := m.client.Blocks(ctx, name, 1, int(lastHeight(name, last)))
			if err != nil {
				return fmt.Errorf("%s: %w", m.Name, err)
			}
			for _, block := range blocks {
				if seen[block.Height] == nil {
					seen[block.Height] = map[*member]api.Block{}
				}
				seen[block.Height][m] = block
			}
		}
		result := ChainReport{Name: name}
		for _, height := range slices.Sorted(maps.Keys(seen)) {
			result.Blocks = append(result.Blocks, summarizeBlock(blockName{name, height}, seen[height]))
		}
		if err := p.recheck(ctx, &result); err != nil {
			report.Problems = append(report.Problems, fmt.Sprintf("chain %s: %s", name, err))
		}
		if report.Chains = append(report.Chains, result); name == mainChain {
			report.Main = summarizeMain(seen, result.Blocks)
		}
	}
	return nil
}

func summarizeBlock(name blockName, seen map[*member]api.Block) BlockReport {
	r := BlockReport{Height: name.height, Expected: expected(name), Statuses: map[api.Status]int{}}
	downloads := map[api.Role][]int64{}
	for m, block := range seen {
		if r.Size, r.Columns = block.Size, block.Columns; !m.samples() {
			r.RebuiltFromSamples = max(r.RebuiltFromSamples, block.Sources.Samples)
			continue
		}
		r.Statuses[block.Status]++
		r.FromCustodians, r.FromFallback = r.FromCustodians+block.Sources.Custodians, r.FromFallback+block.Sources.Holders
		r.Missing += len(block.Missing)
		downloads[m.Role] = append(downloads[m.Role], block.BytesDownloaded)
	}
	if r.BytesDownloaded = percentile(downloads[api.Light], 50); len(downloads[api.Light]) == 0 {
		r.BytesDownloaded = percentile(downloads[api.Custodian], 50)
	}
	return r
}

// recheck holds the nodes' last answers, and a proof, against the scenario.
func (p *play) recheck(ctx context.Context, result *ChainReport) error {
	for _, block := range result.Blocks {
		if agreeing := block.Statuses[block.Expected]; agreeing != p.Light+p.Custodians {
			return fmt.Errorf("block %d is %s at only %d of %d light nodes", block.Height, block.Expected, agreeing, p.Light+p.Custodians)
		}
		if result.Name == string(mischief.Rescue) && block.Height == mischiefHeight && block.RebuiltFromSamples == 0 {
			return fmt.Errorf("no full node took a chunk of block %d from a light node", block.Height)
		}
	}
	if expected(blockName{result.Name, mischiefHeight}) != api.Invalid {
		return nil
	}
	file, err := p.reader().client.FraudProof(ctx, result.Name)
	if err != nil {
		return err
	}
	proof, err := fraudproof.ParseFile(file)
	if err != nil {
		return err
	}
	fraud, err := proof.Check(p.net.Network)
	if err == nil {
		result.Fraud = &fraud
	}
	return err
}

func summarizeMain(seen views, blocks []BlockReport) *MainReport {
	var r MainReport
	var delays []int64
	var times []uint64
	for _, answers := range seen {
		for m, block := range answers {
			if times = append(times, block.TimeMillis); block.AvailableAt.IsZero() {
				continue
			}
			delay := block.AvailableAt.UnixMilli() - int64(block.TimeMillis)
			if r.SlowestMillis = max(r.SlowestMillis, delay); m.samples() {
				delays = append(delays, delay)
			}
		}
	}
	r.MedianMillis, r.P99Millis = percentile(delays, 50), percentile(delays, 99)
	if len(seen) > 1 {
		r.IntervalMillis = int64(slices.Max(times)-slices.Min(times)) / int64(len(seen)-1)
	}
	custodians, total := 0, 0
	for _, block := range blocks {
		custodians, total = custodians+block.FromCustodians, total+block.FromCustodians+block.FromFallback
	}
	r.CustodianShare = float64(custodians) / float64(max(total, 1))
	return &r
}

// percentile takes the nearest rank, and is 0 for no values.
func percentile(values []int64, percent int) int64 {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return values[(len(values)*percent+99)/100-1]
}
