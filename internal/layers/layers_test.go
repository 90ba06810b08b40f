package layers

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/colonnade-da/colonnade/"

// rows go from the top down. A package belongs to the longest path that covers
// it, and imports only from its own path and from rows below.
var rows = [][]string{
	{"cmd"},
	{"testnet"},
	{"node"},
	{"api", "internal/seam", "internal/committee"},
	{"internal/protocol", "internal/rollup"},
	{"p2p", "store", "internal/stamp"},
	{"das", "savid/committee"},
	{"fraudproof", "inclusion"},
	{"chain"},
	{"ledger"},
	{"internal/statetree"},
	{"savid"},
	{"internal/sim", "internal/released"},
	{"internal/base", "internal/layers"},
}

// offline packages reach neither libp2p nor a database, however indirectly.
var offline = []string{"api", "das", "savid/committee", "fraudproof", "inclusion", "chain", "ledger", "savid"}

func place(pkg string) (path string, row int) {
	for i, paths := range rows {
		for _, candidate := range paths {
			if strings.HasPrefix(pkg+"/", candidate+"/") && len(candidate) > len(path) {
				path, row = candidate, i
			}
		}
	}
	return path, row
}

func TestPackagesImportDownwardsAndSayWhatTheyAreFor(t *testing.T) {
	listing, err := exec.Command("go", "list", "-f", `{{.ImportPath}}|{{join .Imports " "}}|{{join .Deps " "}}|{{.Doc}}`, module+"...").Output()
	if err != nil || !strings.Contains(string(listing), module+"savid|") {
		t.Fatalf("go list: %v", err)
	}
	for line := range strings.Lines(strings.ReplaceAll(string(listing), module, "./")) {
		fields := strings.SplitN(strings.TrimSpace(line), "|", 4)
		pkg := strings.TrimPrefix(fields[0], "./")
		path, row := place(pkg)
		if path == "" || fields[3] == "" {
			t.Errorf("%s has no row, or no doc comment", pkg)
		}
		for imported := range strings.FieldsSeq(fields[1]) {
			if ours, ok := strings.CutPrefix(imported, "./"); ok {
				if theirs, below := place(ours); theirs != path && below <= row {
					t.Errorf("%s imports %s, which is not below it", pkg, ours)
				}
			}
		}
		if strings.HasPrefix(pkg, "cmd/") && slices.Contains(strings.Fields(fields[2]), "./internal/sim") {
			t.Errorf("%s links the simulator", pkg)
		}
		if slices.Contains(offline, pkg) && (strings.Contains(fields[2], "libp2p") || strings.Contains(fields[2], "datastore")) {
			t.Errorf("%s depends on libp2p or a datastore", pkg)
		}
	}
}
