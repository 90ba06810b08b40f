// Package evnode holds the tests in which go-jsonrpc, the library inside ev-node,
// makes ev-node's calls to the built commands. Celestia's go-square makes the
// namespaces and commitments, so that nothing of ours goes into them.
package evnode
