// Package contracts holds the tests of the Solidity contracts. They run on
// go-ethereum's EVM, with what the built commands print. Run "make contracts".
package contracts
