// Package wire holds the generated types of the network's messages. Start at
// wire.proto; only package protocol uses them.
package wire
