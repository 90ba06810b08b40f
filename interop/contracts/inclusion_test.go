package contracts

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/vm"

	"github.com/colonnade-da/colonnade/inclusion"
	"github.com/colonnade-da/colonnade/interop/internal/binaries"
	"github.com/colonnade-da/colonnade/interop/internal/ethereum"
	"github.com/colonnade-da/colonnade/savid"
)

var modeNames = []string{"bytes", "raw", "blinded"}

// rangeClaim is what a contract takes of "savid prove --json".
type rangeClaim struct {
	Commitment savid.Commitment
	Offset     uint64
	Data       hexutil.Bytes
	Proof      hexutil.Bytes `json:"evm_proof"`
}

// rangeFile is what "savid prove" writes.
type rangeFile struct {
	Version           int              `json:"version"`
	Commitment        savid.Commitment `json:"commitment"`
	Mode              string           `json:"mode"`
	Columns           int              `json:"columns"`
	Size              int64            `json:"size"`
	Offset            int64            `json:"offset"`
	Length            int64            `json:"length"`
	ColumnCommitments hexutil.Bytes    `json:"column_commitments"`
	Stripes           []struct {
		Entries hexutil.Bytes `json:"entries"`
		Proofs  hexutil.Bytes `json:"proofs"`
	} `json:"stripes"`
}

// A source is data that "savid prove" can read.
type source struct {
	data []byte
	args []string
}

func newSource(t *testing.T, mode string, columns, size int) source {
	t.Helper()
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	for i := 0; i < size; i += savid.EntrySize {
		data[i] &= 0x3f
	}
	k, path := strconv.Itoa(columns), fileWith(t, data)
	if mode != "blinded" {
		return source{data, []string{"--columns", k, "--raw=" + strconv.FormatBool(mode == "raw"), path}}
	}
	dir := t.TempDir()
	commitment := binaries.Run(t, "savid", "encode", "--blind", "--columns", k, "--chunks", k, "--out", dir, path)
	return source{data, []string{"--commitment", strings.TrimSpace(string(commitment)), dir}}
}

func (s source) prove(t *testing.T, offset, length int) (rangeClaim, []byte) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "range.proof")
	args := []string{"prove", "--json", "--offset", strconv.Itoa(offset), "--length", strconv.Itoa(length), "--out", out}
	claim := parse[rangeClaim](t, binaries.Run(t, "savid", append(args, s.args...)...))
	if !bytes.Equal(claim.Data, s.data[offset:][:length]) {
		t.Fatalf("savid proves %s", claim.Data)
	}
	return claim, must(os.ReadFile(out))
}

type inclusionVerifier struct {
	*ethereum.Contract
	t *testing.T
}

func deployInclusion(t *testing.T, chain *ethereum.Chain) inclusionVerifier {
	t.Helper()
	contract, receipt := chain.Deploy("InclusionVerifier")
	succeeded(t, receipt)
	return inclusionVerifier{contract, t}
}

func (v inclusionVerifier) ask(c rangeClaim) ethereum.Receipt {
	return v.Call("isIncluded", [32]byte(c.Commitment), c.Offset, []byte(c.Data), []byte(c.Proof))
}

func (v inclusionVerifier) accepts(c rangeClaim) bool {
	v.t.Helper()
	return succeeded(v.t, v.ask(c)).Values[0].(bool)
}

// verdict returns what Go and Solidity both say of a file. The contract is given the
// bytes that the file's entries would stand for, so that it has no easier ground to refuse.
func (v inclusionVerifier) verdict(what string, f rangeFile) bool {
	v.t.Helper()
	proof := must(inclusion.ParseRange(must(json.Marshal(f))))
	proven, err := proof.Check()
	width := int64(savid.PackedSize)
	if f.Mode == "raw" {
		width = savid.EntrySize
	}
	var data []byte
	for _, stripe := range f.Stripes {
		for entry := range slices.Chunk(stripe.Entries, savid.EntrySize) {
			data = append(data, entry[savid.EntrySize-width:]...)
		}
	}
	data = append(data, make([]byte, width+f.Length)...)[f.Offset%width:][:f.Length]
	if accepted := v.accepts(rangeClaim{f.Commitment, uint64(f.Offset), data, proof.EVMProof()}); accepted != (err == nil) || accepted && !bytes.Equal(proven, data) {
		v.t.Errorf("%s: Solidity says %t, and Go says %v", what, accepted, err)
	}
	return err == nil
}

// rehash makes the file's C that of its shape, as a dishonest disperser would.
func (f *rangeFile) rehash() {
	f.Commitment = savid.Sum(savid.Shape{Mode: savid.Mode(slices.Index(modeNames, f.Mode)), Columns: f.Columns, Size: f.Size}, f.ColumnCommitments)
}

func TestRangesInEveryModeAndAcrossEveryEdge(t *testing.T) {
	v := deployInclusion(t, ethereum.New(t))
	// The first stripe ends at the first offset, and the first column at the second.
	for mode, edges := range map[string][]int{"bytes": {4096 * 31, 4301 * 31}, "raw": {4096 * 32, 4167 * 32}, "blinded": {4095 * 31, 6451 * 31}} {
		const size = 399_936
		s := newSource(t, mode, 3, size)
		for _, offset := range []int{0, edges[0] - 40, edges[1] - 40, size - 80} {
			claim, text := s.prove(t, offset, 80)
			file, what := parse[rangeFile](t, text), fmt.Sprintf("mode %s, offset %d", mode, offset)
			if !v.accepts(claim) || !v.verdict(what, file) {
				t.Errorf("%s: it is refused", what)
			}
			if atEdge := slices.Contains(edges, offset+40); atEdge != (len(file.Stripes) == 2) {
				t.Errorf("%s: it lies in %d stripes", what, len(file.Stripes))
			}
		}
	}
}

func TestAnOpeningOfAnotherCellShapeOrModeIsRefused(t *testing.T) {
	v := deployInclusion(t, ethereum.New(t))
	for _, mode := range modeNames {
		width, otherMode := int64(31), map[string]string{"bytes": "blinded", "raw": "bytes", "blinded": "bytes"}[mode]
		if mode == "raw" {
			width = 32
		}
		column := int64(200) * width
		if mode == "blinded" {
			column = 300 * width
		}
		_, text := newSource(t, mode, 3, 600*int(width)).prove(t, 5*int(width)+3, 40)
		for what, change := range map[string]func(*rangeFile){
			"the next row":             func(f *rangeFile) { f.Offset += width },
			"the next column":          func(f *rangeFile) { f.Offset += column },
			"past the end":             func(f *rangeFile) { f.Offset += f.Size },
			"an entry more":            func(f *rangeFile) { f.Length += width },
			"an entry less":            func(f *rangeFile) { f.Length = 1 },
			"no bytes":                 func(f *rangeFile) { f.Length = 0 },
			"another C":                func(f *rangeFile) { f.Commitment[9]++ },
			"another size":             func(f *rangeFile) { f.Size -= 32 },
			"another k":                func(f *rangeFile) { f.Columns-- },
			"another mode":             func(f *rangeFile) { f.Mode = otherMode },
			"another mode under its C": func(f *rangeFile) { f.Mode = otherMode; f.rehash() },
			"no columns under their C": func(f *rangeFile) { f.Columns, f.ColumnCommitments = 0, nil; f.rehash() },
			"too large under its C":    func(f *rangeFile) { f.Size = savid.MaxSize + 32; f.rehash() },
			"fewer rows under their C": func(f *rangeFile) { f.Size = 7*width - 1; f.rehash() },
			"a changed entry":          func(f *rangeFile) { f.Stripes[0].Entries[20]++ },
			"an unreduced entry":       func(f *rangeFile) { f.Stripes[0].Entries[0] = 0xff },
			"a proof that is no point": func(f *rangeFile) { f.Stripes[0].Proofs[0] = 0 },
			"the proof at infinity":    func(f *rangeFile) { copy(f.Stripes[0].Proofs, append([]byte{0xc0}, make([]byte, 47)...)) },
			// The point (0, 2) is on the curve, and has the order 3.
			"a proof outside the subgroup": func(f *rangeFile) { copy(f.Stripes[0].Proofs, append([]byte{0x80}, make([]byte, 47)...)) },
			"swapped openings": func(f *rangeFile) {
				s := &f.Stripes[0]
				s.Entries, s.Proofs = slices.Concat(s.Entries[32:], s.Entries[:32]), slices.Concat(s.Proofs[48:], s.Proofs[:48])
			},
		} {
			file := parse[rangeFile](t, text)
			if change(&file); v.verdict(mode+", "+what, file) {
				t.Errorf("in mode %s, it passed with %s", mode, what)
			}
		}
	}
}

// A disperser can hash any shape with the same commitments. Some such shapes are
// matrices that hold bytes, and Go and Solidity must agree on which.
func TestBothAgreeUnderSeededShapes(t *testing.T) {
	v, random := deployInclusion(t, ethereum.New(t)), rand.New(rand.NewPCG(3, 9))
	verdicts := map[bool]int{}
	for _, mode := range modeNames {
		_, text := newSource(t, mode, 2, 320).prove(t, 96, 20)
		for i := range 150 {
			f := parse[rangeFile](t, text)
			f.Size, f.Offset, f.Length = 100+random.Int64N(260), 90+random.Int64N(20), 1+random.Int64N(28)
			if random.IntN(3) == 0 {
				f.Mode = modeNames[random.IntN(3)]
			}
			if random.IntN(2) == 0 {
				f.Size &^= 31
			}
			f.rehash()
			verdicts[v.verdict(fmt.Sprintf("mode %s, case %d", mode, i), f)]++
		}
	}
	if verdicts[true] < 30 || verdicts[false] < 30 {
		t.Errorf("the cases are one-sided: %v", verdicts)
	}
}

func TestPaddingMustBeZero(t *testing.T) {
	v := deployInclusion(t, ethereum.New(t))
	_, text := newSource(t, "bytes", 1, 62).prove(t, 31, 10)
	f := parse[rangeFile](t, text)
	f.Size--
	if f.rehash(); v.verdict("a byte after the end", f) {
		t.Error("it passed")
	}
}

func TestEveryChangedByteOfAClaimIsRefused(t *testing.T) {
	v := deployInclusion(t, ethereum.New(t))
	claim, _ := newSource(t, "bytes", 2, 500).prove(t, 270, 20)
	for _, field := range []*hexutil.Bytes{&claim.Data, &claim.Proof} {
		whole := *field
		for at := range whole {
			if whole[at] ^= 1; v.accepts(claim) {
				t.Errorf("it passed with byte %d of %d changed", at, len(whole))
			}
			whole[at] ^= 1
			if *field = whole[:at]; field == &claim.Proof && v.accepts(claim) {
				t.Errorf("the first %d bytes of the proof passed", at)
			}
			*field = whole
		}
		if *field = append(slices.Clone(whole), 0); v.accepts(claim) {
			t.Error("it passed with a byte more")
		}
		*field = whole
	}
	if !v.accepts(claim) {
		t.Error("the claim itself is refused")
	}
	if claim.Offset = 1<<64 - 1; v.accepts(claim) {
		t.Error("it passed at the last offset")
	}
}

func TestNoLackOfGasGivesAWrongVerdict(t *testing.T) {
	chain := ethereum.New(t)
	v := deployInclusion(t, chain)
	claim, _ := newSource(t, "bytes", 2, 500).prove(t, 0, 40)
	for chain.GasLimit = 40_000; chain.GasLimit < 400_000; chain.GasLimit += 3_000 {
		if receipt := v.ask(claim); receipt.Err == nil && receipt.Values[0] != true {
			t.Errorf("with %d gas, a right proof is called wrong", chain.GasLimit)
		}
	}
	if !v.accepts(claim) {
		t.Error("it is refused with enough gas")
	}
}

func TestAChainWithoutPointEvaluationGivesNoVerdict(t *testing.T) {
	// Every fork that can run the contract has the precompile, so the test takes it out of go-ethereum's table.
	address := common.Address{19: 0x0a}
	precompile := vm.PrecompiledContractsOsaka[address]
	delete(vm.PrecompiledContractsOsaka, address)
	t.Cleanup(func() { vm.PrecompiledContractsOsaka[address] = precompile })
	claim, _ := newSource(t, "bytes", 2, 500).prove(t, 0, 40)
	wantRevert(t, deployInclusion(t, ethereum.New(t)).ask(claim), "NoPointEvaluation[]")
}

// TestInclusionGas logs the table of docs/proofs.md.
func TestInclusionGas(t *testing.T) {
	v := deployInclusion(t, ethereum.New(t))
	for _, matrix := range [][2]int{{2, 1_000_000}, {86, 1_000_000}, {86, 22_000_000}} {
		s := newSource(t, "bytes", matrix[0], matrix[1])
		for _, entries := range []int{1, 2, 33, 256} {
			claim, _ := s.prove(t, 31*1000, 31*entries)
			receipt := succeeded(t, v.ask(claim))
			if receipt.Values[0] != true {
				t.Errorf("%d entries are refused", entries)
			}
			t.Logf("k = %2d, size %8d, %3d entries: %5d bytes, %8d gas", matrix[0], matrix[1], entries, len(claim.Proof), receipt.Gas)
		}
	}
}
