package chain

import (
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/ledger"
)

const fileVersion = 1

type networkFile struct {
	Version      int            `json:"version"`
	Name         string         `json:"name"`
	MaxBlockSize units.Size     `json:"max_block_size"`
	Replicas     int            `json:"replicas"`
	FraudWindow  units.Duration `json:"fraud_window"`
	Retention    units.Duration `json:"retention"`
	Chains       []Entry        `json:"chains"`
}

func fileOf(p Parameters) networkFile {
	return networkFile{
		Version: fileVersion, Name: p.Name, MaxBlockSize: units.Size(p.MaxBlockSize), Replicas: p.Replicas,
		FraudWindow: units.Duration(p.FraudWindow), Retention: units.Duration(p.Retention),
	}
}

// LoadNetwork reads a network file; see [ParseNetwork].
func LoadNetwork(path string, machines ...ledger.Machine) (*Network, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("network file: %w", err)
	}
	n, err := ParseNetwork(data, machines...)
	if err != nil {
		return nil, fmt.Errorf("network file %s: %w", path, err)
	}
	return n, nil
}

// ParseNetwork is [NewNetwork] for the JSON of a network file. Encoding, letter
// case, spacing and order make no difference to the ids.
func ParseNetwork(data []byte, machines ...ledger.Machine) (*Network, error) {
	file := fileOf(DefaultParameters(""))
	if err := textfile.ParseVersioned(data, fileVersion, &file); err != nil {
		return nil, err
	}
	return NewNetwork(Parameters{
		Name: file.Name, MaxBlockSize: int64(file.MaxBlockSize), Replicas: file.Replicas,
		FraudWindow: time.Duration(file.FraudWindow), Retention: time.Duration(file.Retention),
	}, file.Chains, machines...)
}

// File returns the network file.
func (n *Network) File() ([]byte, error) {
	file := fileOf(n.Parameters)
	for _, c := range n.Chains {
		entry := c.Entry
		if entry.Balances == nil {
			entry.Balances = []ledger.Balance{}
		}
		file.Chains = append(file.Chains, entry)
	}
	return textfile.FormatJSON(file)
}
