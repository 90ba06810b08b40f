package fraudproof_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
	"github.com/colonnade-da/colonnade/ledger"
)

func proofsOfEachKind() map[string]*fraudproof.Proof {
	c := network().Chains[0]
	header, entry, record := usualScene(c), usualScene(c), usualScene(c)
	header.header.RootBefore[0]++
	entry.tamper = func(entries []byte) { entries[len(entries)-1] = 1 }
	record.replace(2, pay(c, 2, 3, 151, 0))
	parent := usualScene(c)
	return map[string]*fraudproof.Proof{
		"header": header.prove(), "entry": entry.prove(), "record": record.prove(),
		"headers": fraudproof.AgainstHeaders(newScene(c, parent, "one").seal().Header, newScene(c, parent, "other").seal().Header),
	}
}

func fixture(kind string) []byte { return must(os.ReadFile("testdata/v1/" + kind + ".json")) }

func TestVersion1Proofs(t *testing.T) {
	for kind, built := range proofsOfEachKind() {
		read := must(fraudproof.ParseFile(fixture(kind)))
		fraud, err := read.Check(network())
		if err != nil || fraud.Kind != kind || fraud.Height != built.Header().Height {
			t.Errorf("%s: the file shows %+v, %v", kind, fraud, err)
		}
		// The words of a reason may change.
		if json.Unmarshal(fixture(kind), &fraud) != nil || !bytes.Equal(must(built.File(fraud)), fixture(kind)) {
			t.Errorf("%s: the same fraud gives another file", kind)
		}
	}
}

func TestFileIsBelievedOnlyForItsProof(t *testing.T) {
	text := string(fixture("record"))
	edited := strings.NewReplacer(`"main"`, `"side"`, `"height": 1`, `"height": 9`, "overspends", "lies", "\n", "\r\n", "0x", "").Replace(text)
	want := must(must(fraudproof.ParseFile([]byte(text))).Check(network()))
	if got := must(must(fraudproof.ParseFile([]byte("\ufeff" + edited))).Check(network())); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for file, reason := range map[string]string{
		`{"version": 1}`: "proof: is missing", `{"version": 2}`: "version 2", `{"proof": "0x01"}`: "cut short", `{"proof": "z"}`: "proof: ",
	} {
		if _, err := fraudproof.ParseFile([]byte(file)); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("%s: got %v, want %q", file, err, reason)
		}
	}
}

func TestParseRefusesWhatNoBlockHas(t *testing.T) {
	const bodyAt = 2 + chain.HeaderSize
	proofs := proofsOfEachKind()
	record, entry := proofs["record"].Bytes(), proofs["entry"].Bytes()
	number := func(proof []byte, at int, n uint32) []byte {
		return slices.Concat(proof[:at], binary.BigEndian.AppendUint32(nil, n), proof[at+4:])
	}
	for name, data := range map[string][]byte{
		"an unknown kind":        slices.Concat([]byte{1, 5}, record[2:]),
		"a record past the last": number(record, bodyAt, 5),
		"a row past the last":    number(entry, bodyAt, 4),
		"a column past the last": number(entry, bodyAt+4, 8),
		"the greatest row":       number(entry, bodyAt, 1<<32-1),
		"the greatest size":      withHeader(record, chain.Header{Height: 1, Size: 1<<64 - 1, Records: 5}),
		"too many records":       withHeader(record, chain.Header{Height: 1, Size: 951, Records: 1 << 31}),
		"too many bytes":         slices.Concat(record, make([]byte, fraudproof.MaxSize)),
	} {
		if _, err := fraudproof.Parse(data); err == nil || errors.Is(err, chain.ErrUnsupported) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for _, versionAt := range []int{0, 2} {
		later := bytes.Clone(record)
		later[versionAt]++
		if _, err := fraudproof.Parse(later); !errors.Is(err, chain.ErrUnsupported) {
			t.Errorf("a later version at byte %d gives %v", versionAt, err)
		}
	}
}

func TestProofIsShortWithManyAccounts(t *testing.T) {
	const accounts, limit = 100_000, 4000
	balances := []ledger.Balance{{Address: address(1), Amount: 10}}
	for i := range uint32(accounts - 1) {
		balances = append(balances, ledger.Balance{Address: sha256.Sum256(binary.BigEndian.AppendUint32(nil, i))})
	}
	n := must(chain.NewNetwork(chain.DefaultParameters("large"), []chain.Entry{{Name: "main", Producer: address(100), Balances: balances}}))
	c := n.Chains[0]
	// A wrong root needs both accounts, and the recipient is the worst there is.
	state, longest, worst := must(c.Opening()), 0, ledger.Address{}
	for _, balance := range balances {
		if size := len(state.Witness(balances[0].Address[:], balance.Address[:])); size > longest {
			longest, worst = size, balance.Address
		}
	}
	s := newScene(c, nil, "blob", ledger.SignTransfer(signer(1), c.ID, worst, 1, 0).Transaction())
	s.edit(1, func(r *chain.Record) { r.Root[0]++ })
	encoded := s.prove().Bytes()
	size := len(encoded) - s.header.Shape().CommitmentsSize()
	t.Logf("%d bytes beyond the column commitments, %d of them the witness", size, longest)
	if _, err := judge(n, encoded); err != nil || size > limit {
		t.Errorf("%d bytes, %v", size, err)
	}
}

func TestMaxSizeHoldsTheLargestProof(t *testing.T) {
	const (
		opened = 2 + chain.HeaderSize + 4 + 12*80
		path   = 256*(1+1+32) + 1 + 32 + 1 + ledger.MaxValueSize
	)
	if largest := opened + (chain.Header{Size: 256 << 20}).Shape().CommitmentsSize() + ledger.MaxKeys*path; largest > fraudproof.MaxSize {
		t.Errorf("a proof can have %d bytes", largest)
	}
}

// What parses encodes back to itself, and convicts no header but the guilty ones.
func FuzzParse(f *testing.F) {
	n, guilty := network(), map[chain.Hash]bool{}
	for _, proof := range proofsOfEachKind() {
		guilty[proof.Header().Hash()] = true
		f.Add(proof.Bytes())
	}
	s := usualScene(n.Chains[0])
	f.Add(append(recordProof(s.seal(), 0), witnessFor(s, 0)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		proof, err := fraudproof.Parse(data)
		if err != nil {
			return
		}
		if !bytes.Equal(proof.Bytes(), data) {
			t.Fatalf("it encodes back to %x", proof.Bytes())
		}
		// The seeds' producer signed several headers for each height.
		if fraud, err := proof.Check(n); err == nil && fraud.Kind != "headers" && !guilty[proof.Header().Hash()] {
			t.Fatal(fraud)
		}
	})
}

func FuzzParseFile(f *testing.F) {
	f.Add(fixture("header"))
	f.Add(fixture("entry"))
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := fraudproof.ParseFile(data)
		if err != nil {
			return
		}
		if second, err := fraudproof.ParseFile(must(first.File(fraudproof.Fraud{}))); err != nil || !bytes.Equal(first.Bytes(), second.Bytes()) {
			t.Fatalf("written again, it is another proof or %v", err)
		}
	})
}

// A producer signs whatever bytes it likes.
func FuzzExecute(f *testing.F) {
	c := network().Chains[0]
	for _, s := range []*scene{usualScene(c), newScene(c, nil, "blob")} {
		f.Add(s.data, uint8(s.header.Records), s.header.RootAfter[:])
	}
	f.Fuzz(func(t *testing.T, data []byte, records uint8, root []byte) {
		s := newScene(c, nil)
		s.data, s.header.Records = data, uint32(records)
		copy(s.header.RootAfter[:], root)
		proof := s.prove()
		if valid(s, s.seal()) != (proof == nil) {
			t.Fatal("the full node and the model disagree")
		}
		if proof != nil {
			must(judge(c.Network, proof.Bytes()))
		}
	})
}
