package contracts

import (
	"slices"
	"testing"

	"github.com/colonnade-da/colonnade/interop/internal/ethereum"
	"github.com/colonnade-da/colonnade/savid"
)

// The targets for a BLS committee of up to 256 members.
const (
	mostProofBytes = 400
	mostGas        = 320_000
)

// dearestQuorum leaves out the last members of each page of 32. BlsVerifier pays for
// each absent member, and reads a page's bits up to the last absent one.
func dearestQuorum(n, faults int) []int {
	members := make([]int, n)
	for m := range members {
		members[m] = m
	}
	slices.SortStableFunc(members, func(a, b int) int { return a%32 - b%32 })
	return members[:n-faults]
}

// TestGas logs the table of docs/contracts.md.
func TestGas(t *testing.T) {
	for _, scheme := range schemes {
		for _, n := range []int{4, 16, 64, 256} {
			s, chain := newSigners(t, scheme, n, (n-1)/3), ethereum.New(t)
			v := deployVerifier(t, chain, s.file)
			certificate := s.sign(savid.Commitment(s.ID()), int64(chain.Time+14*day), dearestQuorum(n, s.Faults()))
			e := evidenceOf(t, s.file, certificateFile(t, certificate))
			if scheme == "bls" {
				chain.GasLimit = mostGas
			}
			receipt := succeeded(t, v.ask(e, 7*day))
			if receipt.Values[0] != true || scheme == "bls" && len(e.Proof) > mostProofBytes {
				t.Errorf("%s, %d members: the verdict is %v, on %d bytes", scheme, n, receipt.Values[0], len(e.Proof))
			}
			t.Logf("%-5s n = %3d, t = %2d: %5d bytes, %7d gas; to deploy %d", scheme, n, s.Faults(), len(e.Proof), receipt.Gas, v.setUpGas)
		}
	}
}

func TestTheLargestCommitteesFitInTransactions(t *testing.T) {
	for scheme, n := range map[string]int{"ecdsa": 640, "bls": 1024} {
		s, chain := newSigners(t, scheme, n, n/3), ethereum.New(t)
		certificate := s.sign(savid.Commitment{1}, int64(chain.Time+day), dearestQuorum(n, s.Faults()))
		if !deployVerifier(t, chain, s.file).accepts(uncheckedEvidence(certificate), 0) {
			t.Errorf("%s: the verifier of %d members refuses a valid certificate", scheme, n)
		}
	}
}
