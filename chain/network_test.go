package chain_test

import (
	"crypto/ed25519"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func signer(n int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(append(make([]byte, 31), byte(n)))
}

func address(n int) ledger.Address { return ledger.AddressOf(signer(n)) }

// The fixture's chain main is signed by this key, and funds signers 1 and 2.
var producer = signer(100)

const networkPath = "testdata/v1/network.json"

func networkText() string { return string(must(os.ReadFile(networkPath))) }

func mainChain() *chain.Chain { return must(must(chain.LoadNetwork(networkPath)).Chain("main")) }

func idsOf(n *chain.Network) []chain.Hash {
	ids := []chain.Hash{n.ID}
	for _, c := range n.Chains {
		ids = append(ids, c.ID)
	}
	return ids
}

func entriesOf(n *chain.Network) (entries []chain.Entry) {
	for _, c := range n.Chains {
		entries = append(entries, c.Entry)
	}
	return entries
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestSpellingDoesNotChangeTheIDs(t *testing.T) {
	text, original := networkText(), must(chain.LoadNetwork(networkPath))
	var tree map[string]any
	if err := json.Unmarshal([]byte(text), &tree); err != nil {
		t.Fatal(err)
	}
	sorted := string(must(json.Marshal(tree)))
	slices.Reverse(tree["chains"].([]any)[0].(map[string]any)["balances"].([]any))
	for name, variant := range map[string]string{
		"BOM":                "\ufeff" + text,
		"CRLF":               strings.ReplaceAll(text, "\n", "\r\n"),
		"UTF-16LE":           inUTF16("\ufeff"+text, binary.LittleEndian),
		"UTF-16BE, no BOM":   inUTF16(text, binary.BigEndian),
		"tabs":               strings.ReplaceAll(text, "  ", "\t"),
		"sorted keys":        sorted,
		"reordered balances": string(must(json.Marshal(tree))),
		"upper-case hex":     regexp.MustCompile(`0x\w+`).ReplaceAllStringFunc(text, strings.ToUpper),
		"hex without 0x":     strings.ReplaceAll(text, "0x", ""),
		"escapes":            strings.ReplaceAll(text, "é", `\u00e9`),
		"decomposed":         strings.ReplaceAll(text, "é", "e\u0301"),
		"other units":        strings.NewReplacer(`"32MiB"`, `33554432`, `"10s"`, `"10000ms"`, `"7d"`, `"168h"`).Replace(text),
		"defaults left out":  regexp.MustCompile(`"(version|max_block_size|replicas|fraud_window|retention|machine)": .*`).ReplaceAllString(text, ""),
	} {
		n, err := chain.ParseNetwork([]byte(variant))
		if variant == text || err != nil || !slices.Equal(idsOf(n), idsOf(original)) {
			t.Errorf("%s: no variant, other ids, or %v", name, err)
		} else if must(n.Chains[0].Opening()).Root() != must(original.Chains[0].Opening()).Root() {
			t.Errorf("%s: another opening ledger", name)
		}
	}
}

func TestNamesAreComposed(t *testing.T) {
	network := func(names ...string) (*chain.Network, error) {
		var entries []chain.Entry
		for _, name := range names {
			entries = append(entries, chain.Entry{Name: name, Producer: address(1), Machine: names[0]})
		}
		return chain.NewNetwork(chain.DefaultParameters(names[0]), entries)
	}
	for written, composed := range map[string]string{
		"cafe\u0301": "caf\u00e9", "\u1112\u1161\u11ab": "\ud55c", "\u212b": "\u00c5", "q\u0307\u0323": "q\u0323\u0307",
		strings.Repeat("e\u0301", 64): strings.Repeat("\u00e9", 64), // too long until it is composed
	} {
		got, want := must(network(written)), must(network(composed))
		if !slices.Equal(idsOf(got), idsOf(want)) || !slices.Equal(must(got.File()), must(want.File())) || want.Name != composed {
			t.Errorf("%+q and %+q make different networks", written, composed)
		}
		if _, err := network(composed, written); err == nil || !strings.Contains(err.Error(), "listed twice") {
			t.Errorf("%+q beside %+q gives %v", written, composed, err)
		}
		if _, err := got.Chain(written); err == nil || !strings.Contains(err.Error(), "composed form") {
			t.Errorf("looking for %+q gives %v", written, err)
		}
	}
	// Composing is not folding: a ligature stays, and so do the ids of files that have one.
	if slices.Equal(idsOf(must(network("\ufb01"))), idsOf(must(network("fi")))) {
		t.Error("a ligature has become two letters")
	}
}

func TestContentChangesTheIDs(t *testing.T) {
	text := networkText()
	original := idsOf(must(chain.ParseNetwork([]byte(text))))
	for _, test := range []struct {
		old, new string
		network  bool // and so every chain; else only the first chain
	}{
		{`"café"`, `"cafe"`, true}, {`"32MiB"`, `"31MiB"`, true}, {`"replicas": 2`, `"replicas": 3`, true},
		{`"10s"`, `"10.001s"`, true}, {`"7d"`, `"8d"`, true},
		{`"main"`, `"Main"`, false}, {`"transfers/1"`, `"transfers/2"`, false}, {`: 1000`, `: 1001`, false},
		{address(100).String(), address(9).String(), false}, {address(1).String(), address(9).String(), false},
	} {
		ids := idsOf(must(chain.ParseNetwork([]byte(strings.Replace(text, test.old, test.new, 1)))))
		if (ids[0] != original[0]) != test.network || ids[1] == original[1] || (ids[2] != original[2]) != test.network {
			t.Errorf("%s for %s changes the wrong ids", test.new, test.old)
		}
	}
}

func TestAddingAChainKeepsTheIDs(t *testing.T) {
	before := must(chain.LoadNetwork(networkPath))
	grown := must(chain.NewNetwork(before.Parameters, slices.Insert(entriesOf(before), 1, chain.Entry{Name: "new", Producer: address(9)})))
	after := must(chain.ParseNetwork(must(grown.File())))
	if !slices.Equal(slices.Delete(idsOf(after), 2, 3), idsOf(before)) {
		t.Error("an id has changed")
	}
	if _, err := before.Chain("new"); err == nil || !strings.Contains(err.Error(), `"main", "side"`) {
		t.Errorf("got %v, want a list of the chains", err)
	}
}

func TestErrorsNameTheFileAndTheField(t *testing.T) {
	path, keyless := filepath.Join(t.TempDir(), "edited.json"), ledger.Address{1}.String()
	for _, test := range []struct{ old, new, want string }{
		{`"replicas"`, `"replica"`, `unknown key "replica"`},
		{`"producer"`, `"prodcuer"`, `chains[0]: unknown key "prodcuer"`},
		{`"amount"`, `"amounts"`, `chains[0].balances[0]: unknown key "amounts"`},
		{`"replicas": 2`, `"replicas": 2, "replicas": 3`, `"replicas" appears twice`},
		{`"version": 1`, `"version": 2, "novelty": 1`, `version: `},
		{`"replicas": 2`, `"replicas": 0`, `replicas: must be`},
		{`"replicas": 2`, `"replicas": 17`, `replicas: must be`},
		{`"32MiB"`, `"257MiB"`, `max_block_size: must be`},
		{`"32MiB"`, `1023`, `max_block_size: must be`},
		{`"32MiB"`, `"big"`, `max_block_size: "big"`},
		{`"10s"`, `"0s"`, `fraud_window: must be`},
		{`"10s"`, `10`, `fraud_window: want text`},
		{`"7d"`, `"10s"`, `retention: must be`},
		{`"café"`, `""`, `name: is missing`},
		{`"café"`, `"café "`, `name: "café " starts or ends with a space`},
		{`"café"`, `"caf\ud800"`, `is not printable text`},
		{`"main"`, `"side"`, `chains[1].name: the chain "side" is listed twice`},
		{`"main"`, `".."`, `chains[0].name: `},
		{`"main"`, `"a\u001bb"`, `chains[0].name: `},
		{`"main"`, `"` + strings.Repeat("é", 65) + `"`, `chains[0].name: is longer`},
		{`"transfers/1"`, `"` + strings.Repeat("m", 256) + `"`, `chains[0].machine: is longer`},
		{address(100).String(), "0x1234", `chains[0].producer: `},
		{address(100).String(), keyless, `chains[0].producer: ` + keyless + ` is a point of small order`},
		{`"producer": "` + address(100).String() + `",`, ``, `chains[0].producer: is missing`},
		{`"address": "` + address(2).String() + `",`, ``, `chains[0].balances[1].address: is missing`},
		{address(2).String(), address(1).String(), `chains[0].balances[1].address: `},
		{`: 1000`, `: 18446744073709551600`, `chains[0].balances[1].amount: the amounts add up`},
		{`: 1000`, `: -1`, `chains[0].balances[0].amount: want a whole number`},
		{networkText(), `{"name": "x"}`, `chains: there must be`},
	} {
		if err := os.WriteFile(path, []byte(strings.Replace(networkText(), test.old, test.new, 1)), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := chain.LoadNetwork(path); err == nil || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%.40s: got %v, want %s", test.new, err, test.want)
		}
	}
	if _, err := chain.LoadNetwork(path + "x"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gives %v", err)
	}
}

type renamed struct {
	ledger.Transfers
	name string
}

func (r renamed) Name() string { return r.name }

func TestChainRunsOnlyTheMachineItNames(t *testing.T) {
	text := []byte(strings.Replace(networkText(), "transfers/1", "mine/1", 1))
	unknown := must(chain.ParseNetwork(text, renamed{name: "mine/2"})).Chains[0]
	if _, err := unknown.NewDraft(nil, ledger.Tree{}); unknown.Rules != nil || !errors.Is(err, chain.ErrUnsupported) {
		t.Errorf("an unknown machine gives %v", err)
	}
	mine := renamed{name: "mine/1"}
	if known := must(chain.ParseNetwork(text, ledger.Transfers{}, mine)).Chains[0]; known.Rules != mine || known.ID != unknown.ID {
		t.Errorf("the chain runs %v", known.Rules)
	}
	for _, machines := range [][]ledger.Machine{{mine, mine}, {renamed{name: "transfers/1"}}} {
		if _, err := chain.ParseNetwork(text, machines...); err == nil {
			t.Errorf("%v: one name stands for two machines", machines)
		}
	}
}

func FuzzParseNetwork(f *testing.F) {
	f.Add([]byte(networkText()))
	f.Add([]byte(inUTF16(networkText(), binary.LittleEndian)))
	odd := chain.Parameters{Name: "<\u2028>", MaxBlockSize: 1025, Replicas: 16, FraudWindow: 1, Retention: time.Duration(1<<63 - 1)}
	f.Add(must(must(chain.NewNetwork(odd, []chain.Entry{{Name: "a/b", Producer: address(1)}})).File()))
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := chain.ParseNetwork(data)
		if err != nil {
			return
		}
		if second, err := chain.ParseNetwork(must(first.File())); err != nil || !slices.Equal(idsOf(first), idsOf(second)) {
			t.Fatalf("written again, it has other ids or %v", err)
		}
	})
}
