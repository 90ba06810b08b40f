package ledger

import (
	"crypto/ed25519"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/zip215"
)

// Address is an Ed25519 public key. As text it is hex.
type Address [32]byte

// AddressOf returns the address that a key signs for.
func AddressOf(key ed25519.PrivateKey) Address { return Address(key.Public().(ed25519.PublicKey)) }

func (a Address) String() string { return hexutil.Encode(a[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (a Address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *Address) UnmarshalText(text []byte) error { return hexutil.DecodeInto(a[:], string(text)) }

// smallOrder is the y of every point whose order divides 8: 0, 1, -1, the two of
// order 8, and 0 and 1 again with the modulus added.
var smallOrder = []string{
	"0000000000000000000000000000000000000000000000000000000000000000",
	"0100000000000000000000000000000000000000000000000000000000000000",
	"ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
	"26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
	"c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
	"edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
	"eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
}

// keyless reports whether ZIP 215 would let anyone sign for the address. The
// all-zero address is one, and people expect what they send there to be gone.
func (a Address) keyless() bool {
	a[31] &= 0x7f // the sign of x
	return slices.Contains(smallOrder, hex.EncodeToString(a[:]))
}

// Signature is an Ed25519 signature, checked by the rules of ZIP 215, under
// which single and batch checks agree. As text it is hex.
type Signature [64]byte

// MarshalText implements [encoding.TextMarshaler].
func (s Signature) MarshalText() ([]byte, error) { return []byte(hexutil.Encode(s[:])), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Signature) UnmarshalText(text []byte) error { return hexutil.DecodeInto(s[:], string(text)) }

// Balance is what an address holds when its chain opens.
type Balance struct {
	Address Address `json:"address"`
	Amount  uint64  `json:"amount"`
}

// Account is what [Transfers] keeps under an address.
type Account struct {
	Balance uint64
	Nonce   uint64 // of its next transfer
}

const accountSize = 16

func (a Account) bytes() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, accountSize), a.Balance), a.Nonce)
}

func parseAccount(value []byte) (account Account, exists bool) {
	if len(value) != accountSize {
		return Account{}, false
	}
	return Account{binary.BigEndian.Uint64(value), binary.BigEndian.Uint64(value[8:])}, true
}

// Account returns an account of a [Transfers] ledger; one that was never paid
// is zero. It fails only with [ErrNoWitness].
func (t Tree) Account(address Address) (Account, error) {
	value, err := t.inner().Find(pathOf(address[:]))
	account, _ := parseAccount(value)
	return account, err
}

// Transfer moves an amount from one account to another.
type Transfer struct {
	From      Address   `json:"from"`
	To        Address   `json:"to"`
	Amount    uint64    `json:"amount"`
	Nonce     uint64    `json:"nonce"`
	Signature Signature `json:"signature"`
}

// Where the fields lie in a transaction. The bytes after them are zero.
const (
	toAt        = 32
	amountAt    = 64
	nonceAt     = 72
	signatureAt = 80
	transferEnd = 144
)

// SignTransfer returns a transfer that is good on one chain of one network.
// An account's nonces count up from 0.
func SignTransfer(key ed25519.PrivateKey, chain Hash, to Address, amount, nonce uint64) Transfer {
	t := Transfer{From: AddressOf(key), To: to, Amount: amount, Nonce: nonce}
	tx := t.Transaction()
	t.Signature = Signature(ed25519.Sign(key, signedPart(chain, &tx)))
	return t
}

// Transaction returns the transfer as a block holds it.
func (t Transfer) Transaction() (tx Transaction) {
	copy(tx[:], t.From[:])
	copy(tx[toAt:], t.To[:])
	binary.BigEndian.PutUint64(tx[amountAt:], t.Amount)
	binary.BigEndian.PutUint64(tx[nonceAt:], t.Nonce)
	copy(tx[signatureAt:], t.Signature[:])
	return tx
}

// Transfer reads a transaction as a transfer, whatever it holds.
func (tx *Transaction) Transfer() Transfer {
	return Transfer{
		From: Address(tx[:]), To: Address(tx[toAt:]), Signature: Signature(tx[signatureAt:]),
		Amount: binary.BigEndian.Uint64(tx[amountAt:]), Nonce: binary.BigEndian.Uint64(tx[nonceAt:]),
	}
}

func signedPart(chain Hash, tx *Transaction) []byte {
	return slices.Concat([]byte("colonnade/transfer/v1"), chain[:], tx[:signatureAt])
}

// Transfers is the built-in [Machine]: accounts that pay each other.
type Transfers struct{}

// Name implements [Machine].
func (Transfers) Name() string { return "transfers/1" }

// Credit implements [Machine].
func (Transfers) Credit(state State, opening Balance) {
	state.Set(opening.Address[:], Account{Balance: opening.Amount}.bytes())
}

// checkForm is all of Verify but the signature.
func checkForm(tx *Transaction) error {
	if [TransactionSize - transferEnd]byte(tx[transferEnd:]) != [TransactionSize - transferEnd]byte{} {
		return errors.New("the bytes after the transfer are not zero")
	}
	if from := Address(tx[:]); from.keyless() {
		return fmt.Errorf("the sender %s is a point of small order, which nobody has a key for", from)
	}
	return nil
}

// Verify implements [Machine].
func (Transfers) Verify(chain Hash, tx *Transaction) error {
	if err := checkForm(tx); err != nil {
		return err
	}
	if !zip215.Verify(Address(tx[:]), signedPart(chain, tx), Signature(tx[signatureAt:])) {
		return fmt.Errorf("the transfer does not carry the signature of its sender %s for this chain and network", Address(tx[:]))
	}
	return nil
}

// allSigned is a quicker way to find that [Transfers.Verify] passes them all.
func allSigned(chain Hash, txs []Transaction) bool {
	batch := zip215.NewBatch(len(txs))
	for i := range txs {
		tx := &txs[i]
		if checkForm(tx) != nil {
			return false
		}
		batch.Add(Address(tx[:]), signedPart(chain, tx), Signature(tx[signatureAt:]))
	}
	return batch.Verify()
}

// Apply implements [Machine].
func (Transfers) Apply(state State, tx *Transaction) error {
	t := tx.Transfer()
	sender, exists := parseAccount(state.Get(t.From[:]))
	switch {
	case !exists:
		return fmt.Errorf("the sender %s has no account", t.From)
	case t.Nonce != sender.Nonce:
		return fmt.Errorf("the transfer has nonce %d, but the next nonce of its sender %s is %d", t.Nonce, t.From, sender.Nonce)
	case t.Amount > sender.Balance:
		return fmt.Errorf("the transfer overspends: %s sends %d but holds %d", t.From, t.Amount, sender.Balance)
	}
	state.Set(t.From[:], Account{sender.Balance - t.Amount, t.Nonce + 1}.bytes())
	// No balance overflows, since a network file's opening balances must sum to
	// less than 2^64.
	recipient, _ := parseAccount(state.Get(t.To[:]))
	state.Set(t.To[:], Account{recipient.Balance + t.Amount, recipient.Nonce}.bytes())
	return nil
}
