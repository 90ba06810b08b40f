// Package altda holds the tests in which Optimism's own alt-DA client, the one
// inside op-batcher and op-node, talks to the built commands: to "savid gateway"
// over a committee, and to a producer and a light node.
package altda
