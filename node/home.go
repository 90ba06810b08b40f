package node

import (
	"errors"
	"fmt"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/store"
)

// A light node may take up or give up custody.
var homeRoles = map[api.Role]string{api.Producer: "producer", api.Full: "full node", api.Custodian: "light node", api.Light: "light node"}

// openHome opens the node's home. If the disk has lost the latest writes, most nodes
// go on without them, since peers have the same data. A producer may have signed a
// block that nobody else has yet, so it goes on only with [Config.Recover].
func (n *Node) openHome() (err error) {
	owner := store.Owner{Role: homeRoles[n.config.Role], Network: n.config.Network.ID.String()}
	if n.config.Role == api.Producer {
		if err := n.readStamp(); err != nil {
			return err
		}
	}
	n.home, err = store.Open(n.config.Home, owner, n.config.Log)
	if !errors.Is(err, store.ErrTailLost) || n.config.Role == api.Producer && !n.config.Recover {
		return err
	}
	if n.config.Role == api.Producer {
		if err := n.stampShortened(); err != nil {
			return err
		}
	}
	n.home, err = store.DropTail(n.config.Home, owner, n.config.Log)
	return err
}

// withWayOut tells the operator what to do about damage that has stopped the node.
func (n *Node) withWayOut(err error) error {
	const recovering = "start with --recover and a full node as --peer"
	data, producer := store.DataDir(n.config.Home), n.config.Role == api.Producer
	switch {
	case producer && errors.Is(err, store.ErrTailLost) && !n.config.Recover:
		return fmt.Errorf("%w; %s", err, recovering)
	case producer && errors.Is(err, store.ErrDamaged):
		return fmt.Errorf("%w; restore the home from a backup or move %s away, and %s", err, data, recovering)
	case errors.Is(err, store.ErrDamaged):
		return fmt.Errorf("%w; restore the home from a backup, or move %s away and start again to fetch what peers still keep", err, data)
	}
	return err
}
