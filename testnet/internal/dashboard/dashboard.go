// Package dashboard is the web page of "testnet up". Start at [Routes].
package dashboard

import (
	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/httpd"
)

// Node is one node of the testnet.
type Node struct {
	Name  string
	Role  api.Role
	Chain string // a producer's
	API   string // its URL
	// Steerable is set for a producer that takes orders at /testnet/mischief.
	Steerable bool
}

// Routes returns the page and what it asks for.
func Routes(_ *chain.Network, _ []Node) *httpd.Mux { return httpd.NewMux() }
