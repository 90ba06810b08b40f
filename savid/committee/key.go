package committee

import (
	"errors"
	"fmt"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
)

// Address is an Ethereum address. It names a member, a disperser or a reader;
// the zero address is an anonymous reader. As text it is hex with 0x; it is
// read in either case, with or without.
type Address [20]byte

// AddressOf returns the address of a secp256k1 public key in SEC 1 form,
// compressed or not.
func AddressOf(publicKey []byte) (Address, error) {
	key, err := secp256k1.ParsePubKey(publicKey)
	if err != nil {
		return Address{}, err
	}
	return addressOf(key), nil
}

func addressOf(key *secp256k1.PublicKey) Address {
	hash := keccak256(key.SerializeUncompressed()[1:])
	return Address(hash[12:])
}

func (a Address) String() string { return hexutil.Encode(a[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (a Address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *Address) UnmarshalText(text []byte) error { return hexutil.DecodeInto(a[:], string(text)) }

// Key is a secp256k1 private key.
type Key struct{ private *secp256k1.PrivateKey }

// GenerateKey draws a new key.
func GenerateKey() (*Key, error) {
	private, err := secp256k1.GeneratePrivateKey()
	if err != nil {
		return nil, err
	}
	return &Key{private}, nil
}

// NewKey returns the key with this 32-byte big-endian secret.
func NewKey(secret []byte) (*Key, error) {
	var scalar secp256k1.ModNScalar
	if len(secret) != secp256k1.PrivKeyBytesLen || scalar.SetByteSlice(secret) || scalar.IsZero() {
		return nil, errors.New("a secp256k1 secret is 32 bytes, above zero and below the order of the curve")
	}
	return &Key{secp256k1.NewPrivateKey(&scalar)}, nil
}

// Secret returns what [NewKey] takes.
func (k *Key) Secret() []byte { return k.private.Serialize() }

// Address returns the key's address.
func (k *Key) Address() Address { return addressOf(k.private.PubKey()) }

// Signature is r || s || v as the EVM takes it, with a low s and a v of 27 or 28.
// A member's signature of a claim is its receipt.
type Signature [65]byte

// MarshalText implements [encoding.TextMarshaler].
func (s Signature) MarshalText() ([]byte, error) { return []byte(hexutil.Encode(s[:])), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Signature) UnmarshalText(text []byte) error { return hexutil.DecodeInto(s[:], string(text)) }

func (k *Key) sign(claim [32]byte) Signature {
	compact := ecdsa.SignCompact(k.private, claim[:], false) // v || r || s
	return Signature(append(compact[1:], compact[0]))
}

// signer refuses the second signature that anyone can make from a first.
func (s Signature) signer(claim [32]byte) (Address, error) {
	v := s[64]
	if v != 27 && v != 28 {
		return Address{}, fmt.Errorf("its v is %d, not 27 or 28", v)
	}
	var scalar secp256k1.ModNScalar
	if scalar.SetByteSlice(s[32:64]) || scalar.IsOverHalfOrder() {
		return Address{}, errors.New("it is malleated: its s is in the upper half")
	}
	key, _, err := ecdsa.RecoverCompact(append([]byte{v}, s[:64]...), claim[:])
	if err != nil {
		return Address{}, err
	}
	return addressOf(key), nil
}
