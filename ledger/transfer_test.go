package ledger_test

import (
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/big"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/hdevalence/ed25519consensus"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/zip215"
	"github.com/colonnade-da/colonnade/ledger"
)

var testChain = ledger.Hash{1, 2, 3}

func signer(n int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(append(make([]byte, 31), byte(n)))
}

func address(n int) ledger.Address { return ledger.AddressOf(signer(n)) }

func transfer(from, to int, amount, nonce uint64) ledger.Transaction {
	return ledger.SignTransfer(signer(from), testChain, address(to), amount, nonce).Transaction()
}

func TestTransfersFollowTheModel(t *testing.T) {
	random, accounts := seeded(3), map[int]ledger.Account{0: {Balance: 50}, 1: {}}
	tree := must(ledger.Opening(ledger.Transfers{}, []ledger.Balance{{Address: address(0), Amount: 50}, {Address: address(1)}}))
	outcomes := map[string]int{}
	for range 500 {
		from, to := random.IntN(9), random.IntN(8)
		sender, exists := accounts[from]
		amount, nonce, refusal := random.Uint64N(sender.Balance+2), sender.Nonce+[]uint64{0, 0, 0, 0, 1, 1<<64 - 1}[random.IntN(6)], ""
		switch {
		case !exists:
			refusal = "has no account"
		case nonce != sender.Nonce:
			refusal = "has nonce"
		case amount > sender.Balance:
			refusal = "overspends"
		default:
			accounts[from] = ledger.Account{Balance: sender.Balance - amount, Nonce: nonce + 1}
			accounts[to] = ledger.Account{Balance: accounts[to].Balance + amount, Nonce: accounts[to].Nonce}
		}
		outcomes[refusal]++
		after, err := tree.Apply(ledger.Transfers{}, new(transfer(from, to, amount, nonce)))
		if (err == nil) != (refusal == "") || !strings.Contains(fmt.Sprint(err), refusal) {
			t.Fatalf("got %v, want %q", err, refusal)
		} else if err == nil {
			tree = after
		}
		if got := must(tree.Account(address(to))); got != accounts[to] {
			t.Fatalf("account %d is %+v, want %+v", to, got, accounts[to])
		}
	}
	m := model{}
	for n, account := range accounts {
		m[pathOf(new(address(n))[:])] = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, account.Balance), account.Nonce)
	}
	if tree.Root() != m.root() || len(outcomes) != 4 {
		t.Errorf("the root is %s, want %s; the outcomes were %v", tree.Root(), m.root(), outcomes)
	}
}

func TestEveryByteOfATransferCounts(t *testing.T) {
	good := transfer(1, 2, 3, 4)
	if err := (ledger.Transfers{}).Verify(testChain, &good); err != nil {
		t.Fatal(err)
	}
	if (ledger.Transfers{}).Verify(ledger.Hash{1, 2, 4}, &good) == nil {
		t.Error("it holds on another chain")
	}
	for i := range good {
		tx := good
		tx[i] ^= 1 << (i % 8)
		if got := ledger.Verify(ledger.Transfers{}, testChain, []ledger.Transaction{good, tx}); got[0] != nil || got[1] == nil {
			t.Errorf("byte %d changed: got %v", i, got)
		}
	}
}

// littleEndian is how Ed25519 writes scalars and coordinates.
func littleEndian(n *big.Int) [32]byte {
	encoded := n.FillBytes(make([]byte, 32))
	slices.Reverse(encoded)
	return [32]byte(encoded)
}

// smallOrderPoints derives all 14 encodings from the curve's equation: a point
// of order 8 has x² = -y², so d·y⁴ + 2y² - 1 = 0.
func smallOrderPoints() (points [][32]byte) {
	one := big.NewInt(1)
	p := new(big.Int).Sub(new(big.Int).Lsh(one, 255), big.NewInt(19))
	over := func(a, b *big.Int) *big.Int {
		q := new(big.Int).ModInverse(b, p)
		return q.Mod(q.Mul(q, a), p)
	}
	d := over(big.NewInt(-121665), big.NewInt(121666))
	ys := []*big.Int{new(big.Int), one, new(big.Int).Sub(p, one), p, new(big.Int).Add(p, one)}
	root := new(big.Int).ModSqrt(new(big.Int).Add(d, one), p)
	for _, r := range []*big.Int{root, new(big.Int).Neg(root)} {
		if y := new(big.Int).ModSqrt(over(new(big.Int).Sub(r, one), d), p); y != nil {
			ys = append(ys, y, new(big.Int).Sub(p, y))
		}
	}
	for _, y := range ys {
		points = append(points, littleEndian(y), littleEndian(new(big.Int).SetBit(y, 255, 1)))
	}
	return points
}

func TestNobodySpendsFromAnAddressOfSmallOrder(t *testing.T) {
	points := smallOrderPoints()
	if len(points) != 14 {
		t.Fatalf("%d encodings, want 14", len(points))
	}
	for _, point := range points {
		forged := ledger.Transfer{From: point, To: address(1), Amount: 1, Signature: ledger.Signature{1}}
		if !ed25519consensus.Verify(point[:], []byte("anything"), forged.Signature[:]) {
			t.Fatalf("%x is not of small order", point)
		}
		if got := ledger.Verify(ledger.Transfers{}, testChain, []ledger.Transaction{forged.Transaction(), forged.Transaction()}); slices.Contains(got, nil) {
			t.Errorf("anyone can spend from %x", point)
		}
	}
}

// A sender may sign with any R. Those of small order, and non-canonical ones,
// are where cofactorless checks of one signature and of a batch part ways.
func TestBatchAgreesWithSingleChecks(t *testing.T) {
	order, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)
	var odd []ledger.Transaction
	for _, r := range smallOrderPoints() {
		odd = append(odd, signedWithR(r, order, 0), signedWithR(r, order, 1))
	}
	for i, tx := range odd {
		single := ledger.Transfers{}.Verify(testChain, &tx)
		if canonicalS := i%2 == 0; (single == nil) != canonicalS {
			t.Errorf("signature %d: got %v", i, single)
		}
		if got := ledger.Verify(ledger.Transfers{}, testChain, []ledger.Transaction{transfer(1, 2, 3, 4), tx}); got[0] != nil || (got[1] == nil) != (single == nil) {
			t.Errorf("signature %d: %v alone, and %v in a batch", i, single, got)
		}
	}
	many := slices.Repeat([]ledger.Transaction{transfer(1, 2, 3, 4)}, 1537)
	bad := []int{0, 1023, 1536}
	for _, i := range bad {
		many[i][70]++
	}
	for i, err := range ledger.Verify(ledger.Transfers{}, testChain, many) {
		if (err != nil) != slices.Contains(bad, i) {
			t.Errorf("transfer %d of many: got %v", i, err)
		}
	}
}

func TestAnotherLibraryAgreesOnEveryOddSignature(t *testing.T) {
	random, points, passed := rand.NewChaCha8([32]byte{}), smallOrderPoints(), 0
	for range 14 { // about half of these are no points
		var point [32]byte
		_, _ = random.Read(point[:])
		points = append(points, point)
	}
	for _, key := range points {
		for _, r := range points {
			signature := [64]byte(append(r[:], make([]byte, 32)...))
			batch, want := zip215.NewBatch(1), ed25519consensus.Verify(key[:], nil, signature[:])
			if batch.Add(key, nil, signature); zip215.Verify(key, nil, signature) != want || batch.Verify() != want {
				t.Errorf("key %x and R %x: want %v", key, r, want)
			} else if want {
				passed++
			}
		}
	}
	if passed != 14*14 {
		t.Errorf("%d passed, and ZIP 215 lists 196", passed)
	}
}

// signedWithR signs for the base point, whose secret is 1, so that s is the
// challenge itself, plus so many times the group's order.
func signedWithR(r [32]byte, order *big.Int, extra int64) ledger.Transaction {
	base := ledger.Address(append([]byte{0x58}, strings.Repeat("\x66", 31)...))
	tx := ledger.Transfer{From: base, To: address(1)}.Transaction()
	digest := sha512.Sum512(slices.Concat(r[:], base[:], []byte("colonnade/transfer/v1"), testChain[:], tx[:80]))
	slices.Reverse(digest[:])
	s := new(big.Int).SetBytes(digest[:])
	s.Mod(s, order).Add(s, new(big.Int).Mul(order, big.NewInt(extra)))
	copy(tx[80:], append(r[:], new(littleEndian(s))[:]...))
	return tx
}

func TestVersion1Transfer(t *testing.T) {
	var got ledger.Transfer
	if err := json.Unmarshal(must(os.ReadFile("testdata/v1/transfer.json")), &got); err != nil {
		t.Fatal(err)
	}
	encoded := ledger.Transaction(must(hexutil.Decode(string(must(os.ReadFile("testdata/v1/transaction.hex"))))))
	if got.Transaction() != encoded || encoded.Transfer() != got || encoded != transfer(1, 2, 250, 7) {
		t.Errorf("the file holds %+v", got)
	}
	if err := (ledger.Transfers{}).Verify(testChain, &encoded); err != nil {
		t.Error(err)
	}
}

func FuzzTransaction(f *testing.F) {
	good := transfer(1, 2, 3, 0)
	f.Add(good[:])
	tree := must(ledger.Opening(ledger.Transfers{}, []ledger.Balance{{Address: address(1), Amount: 9}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		var tx ledger.Transaction
		copy(tx[:], data)
		single := ledger.Transfers{}.Verify(testChain, &tx)
		if batch := ledger.Verify(ledger.Transfers{}, testChain, []ledger.Transaction{good, tx}); (batch[1] == nil) != (single == nil) {
			t.Fatalf("%v alone, and %v in a batch", single, batch[1])
		}
		if single == nil && tx.Transfer().Transaction() != tx {
			t.Fatal("it does not encode back to itself")
		}
		want, refusal := tree.Apply(ledger.Transfers{}, &tx)
		got, err := must(ledger.ParseWitness(tree.Root(), tree.WitnessOf(ledger.Transfers{}, &tx))).Apply(ledger.Transfers{}, &tx)
		if got.Root() != want.Root() || fmt.Sprint(err) != fmt.Sprint(refusal) {
			t.Fatalf("%v over the ledger, and %v over its witness", refusal, err)
		}
	})
}

func FuzzTransferJSON(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/v1/transfer.json")))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second ledger.Transfer
		if json.Unmarshal(data, &first) != nil {
			return
		}
		if err := json.Unmarshal(must(json.Marshal(first)), &second); err != nil || first != second {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
