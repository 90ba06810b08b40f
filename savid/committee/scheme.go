package committee

import (
	"fmt"
	"strings"
)

// Scheme is how a committee's members sign. As text it is "ecdsa" or "bls".
type Scheme int

const (
	// SchemeECDSA has a secp256k1 signature for each signer in a certificate.
	SchemeECDSA Scheme = iota
	// SchemeBLS has a bit for each member, and one signature on BLS12-381.
	SchemeBLS
)

func (s Scheme) String() string {
	switch s {
	case SchemeECDSA:
		return "ecdsa"
	case SchemeBLS:
		return "bls"
	}
	return fmt.Sprintf("scheme %d", int(s))
}

// MarshalText implements [encoding.TextMarshaler].
func (s Scheme) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Scheme) UnmarshalText(text []byte) error {
	for _, scheme := range []Scheme{SchemeECDSA, SchemeBLS} {
		if strings.EqualFold(strings.TrimSpace(string(text)), scheme.String()) {
			*s = scheme
			return nil
		}
	}
	return fmt.Errorf("%.40q is neither ecdsa nor bls", text)
}
