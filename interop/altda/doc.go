// Package altda holds the tests in which Optimism's own code talks to the built
// commands: to "savid gateway" over a committee, and to a producer and a light node.
// Start at rollup_test.go, where op-batcher writes blocks and op-node's derivation
// reads them back. The other tests try the alt-DA client that both have inside.
package altda
