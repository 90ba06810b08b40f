// Package evm holds the tests that give what the savid command prints to
// go-ethereum's precompiles, as a contract would: a certificate's signatures to
// ecrecover, and an entry's opening to the point evaluation of EIP-4844.
package evm
