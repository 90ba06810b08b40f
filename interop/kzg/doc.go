// Package kzg holds the tests that tie the codec to EIP-4844: c-kzg, the
// library that Ethereum's clients use, computes the same commitments and
// proofs, and accepts the codec's openings. Start at kzg_test.go.
package kzg
