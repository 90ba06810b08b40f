package node

import (
	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/version"
)

func (n *Node) status() api.NodeStatus {
	n.review()
	network := n.config.Network
	status := api.NodeStatus{
		Role: n.config.Role, Version: version.String(), Network: network.Name, NetworkID: network.ID,
		Addresses: n.Addresses(), Peers: len(n.peers.Overlay.Peers()), Chains: map[string]api.ChainStatus{},
		Assurance: api.ByDefault, Archive: n.config.Archive, Warnings: n.warnings.List(),
	}
	switch {
	case n.config.Quorum > 0:
		status.Assurance, status.Verifiers, status.Quorum = api.ByVerifiers, n.config.Verifiers, n.config.Quorum
	case n.config.Role == api.Full || n.config.Role == api.Producer:
		status.Assurance = api.ByExecution
	}
	for _, c := range network.Chains {
		if c.Rules == nil && n.config.follows(c.Name) {
			status.Chains[c.Name] = api.ChainStatus{ID: c.ID, Unsupported: true}
		}
	}
	for _, f := range n.followed {
		status.Chains[f.records.Chain.Name] = f.status()
	}
	return status
}

func (n *Node) addMetrics() {
	host := n.peers.Host
	n.metrics.Gauge("peers", "Connected peers of this network.", func() int64 { return int64(len(n.peers.Overlay.Peers())) })
	n.metrics.Gauge("disk_bytes", "The size of the home.", n.home.DiskUsage)
	n.metrics.Total("sent_bytes_total", "Sent to peers, over all protocols.", func() int64 { return host.Counters().BytesSent })
	n.metrics.Total("received_bytes_total", "Received from peers, over all protocols.", func() int64 { return host.Counters().BytesReceived })
	n.metrics.Total("connections_total", "Connections that it or a peer has opened.", func() int64 { return host.Counters().ConnectionsOpened })
	n.metrics.Total("lookups_total", "Walks of the DHT for servers.", n.peers.Overlay.Lookups)
	n.metrics.Total("peers_dropped_total", "Peers that were caught lying.", func() int64 { return host.Counters().PeersDropped })
	if polls := n.peers.Polls; polls != nil {
		n.metrics.Total("status_polls_total", "Streams on which peers were asked about the node's several chains.", polls.Streams)
	}
	n.metrics.Total("damaged_values_total", "Reads that found the disk's copy damaged.", n.shelf.Damaged)
}
