package testnet

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"
)

func (r *Report) String() string {
	var text strings.Builder
	if len(r.Chains) > 0 {
		r.writeTable(&text)
	}
	if m := r.Main; m != nil {
		fmt.Fprintf(&text, "\nmain: from header to available at a light node took %d ms (median) and %d ms (99th percentile);\n", m.MedianMillis, m.P99Millis)
		fmt.Fprintf(&text, "      the slowest node took %d ms, and %.1f%% of the samples came from custodians.\n", m.SlowestMillis, 100*m.CustodianShare)
	}
	if f := r.File; f != nil && f.Identical {
		fmt.Fprintf(&text, "main: %q came back from a light node byte for byte, and %d transfers arrived.\n", f.Name, r.Transfers)
	}
	for _, c := range r.Chains {
		if c.Fraud != nil {
			fmt.Fprintf(&text, "%s: block %d is proven invalid: %s.\n", c.Name, c.Fraud.Height, abridge(c.Fraud.Reason))
		}
	}
	if c := r.committee; c != nil {
		fmt.Fprintf(&text, "committee: %s went to %d members in %.2f s (commit) + %.2f s (disperse): %s sent and %s stored, where full replication takes %s.\n",
			size(c.Size), c.Members, c.CommitSeconds, c.DisperseSeconds, size(c.BytesSent), size(c.BytesStored), size(c.BytesReplication))
		if c.OK {
			fmt.Fprintf(&text, "committee: it came back identical in %.2f s, with %d signers down, %d lying and no other member helping.\n",
				c.RetrieveSeconds, c.SignersDown, c.SignersLying)
		}
	}
	for _, problem := range r.Problems {
		fmt.Fprintln(&text, "NOT AS EXPECTED:", problem)
	}
	if r.OK {
		text.WriteString("\nAll that was observed is what the scenario expects.")
	}
	return strings.TrimRight(text.String(), "\n")
}

func (r *Report) writeTable(text *strings.Builder) {
	var padded strings.Builder
	table := tabwriter.NewWriter(&padded, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\n\t\t\tLIGHT NODES\tBYTES PER\tSAMPLES FROM\t\t\t")
	fmt.Fprintln(table, "CHAIN\tBLOCK\tSIZE\tCONCLUDED\tLIGHT NODE\tCUSTODIANS\tFALLBACK\tMISSING\t")
	for _, c := range r.Chains {
		for _, b := range c.Blocks {
			var verdicts []string
			for _, status := range slices.Sorted(maps.Keys(b.Statuses)) {
				verdicts = append(verdicts, fmt.Sprintf("%d %s", b.Statuses[status], status))
			}
			bytes, note := size(b.BytesDownloaded), ""
			if b.BytesDownloaded > 0 && uint64(b.BytesDownloaded) < b.Size {
				bytes += fmt.Sprintf(" (%.0f%%)", 100*float64(b.BytesDownloaded)/float64(b.Size))
			}
			if b.RebuiltFromSamples >= b.Columns/2 && b.RebuiltFromSamples > 0 {
				note = "rebuilt from light nodes' samples"
			}
			fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%d\t%d\t%d\t%s\n",
				c.Name, b.Height, size(int64(b.Size)), strings.Join(verdicts, ", "), bytes, b.FromCustodians, b.FromFallback, b.Missing, note)
		}
	}
	_ = table.Flush() // a strings.Builder never fails
	for line := range strings.Lines(padded.String()) {
		fmt.Fprintln(text, strings.TrimRight(line, " \n"))
	}
}

var longHex = regexp.MustCompile(`(0x[0-9a-f]{8})[0-9a-f]{56}`)

// abridge shortens the hashes and addresses in a sentence.
func abridge(text string) string { return longHex.ReplaceAllString(text, "$1…") }
