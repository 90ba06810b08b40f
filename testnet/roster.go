package testnet

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

const (
	// Joins are staggered, since each costs lookups and handshakes.
	joinsAtOnce  = 4
	joinTimeout  = time.Minute
	pollInterval = 50 * time.Millisecond
)

// member is a node's place in a testnet.
type member struct {
	Name  string   `json:"name"`
	Role  api.Role `json:"role"`
	Chain string   `json:"chain,omitempty"`
	API   string   `json:"api"`
	P2P   string   `json:"p2p"`

	client *api.Client
}

func (m *member) samples() bool { return m.Role == api.Light || m.Role == api.Custodian }

// roster lists the producers, main's first, and then the other nodes.
func (c Config) roster(chainNames []string) (members []*member) {
	for _, name := range chainNames {
		members = append(members, &member{Name: localnet.ProducerName(name), Role: api.Producer, Chain: name})
	}
	for _, group := range []struct {
		role  api.Role
		count int
	}{{api.Full, c.Full}, {api.Custodian, c.Custodians}, {api.Light, c.Light}} {
		for i := range group.count {
			members = append(members, &member{Name: fmt.Sprintf("%s-%d", group.role, i), Role: group.role})
		}
	}
	return members
}

func withRole(members []*member, roles ...api.Role) (found []*member) {
	for _, role := range roles {
		for _, m := range members {
			if m.Role == role {
				found = append(found, m)
			}
		}
	}
	return found
}

// launch starts a testnet's members through start, which sets their addresses
// and client. Producers come last, so that the first block finds its custodians.
func launch(ctx context.Context, members []*member, start func(m *member, peers []string) error) error {
	order := withRole(members, api.Full, api.Custodian, api.Light, api.Producer)
	if order[0].Role == api.Light { // which others could not find each other through
		order = append(withRole(members, api.Producer), withRole(members, api.Light)...)
	}
	first := order[0]
	if err := start(first, nil); err != nil {
		return err
	}
	for rest := order[1:]; len(rest) > 0; {
		wave := withRole(rest, rest[0].Role)
		rest = rest[len(wave):]
		joins, ctx := errgroup.WithContext(ctx)
		joins.SetLimit(joinsAtOnce)
		for _, m := range wave {
			joins.Go(func() error {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := start(m, []string{first.P2P}); err != nil {
					return err
				}
				return await(ctx, joinTimeout, func() error { return m.joined(ctx) })
			})
		}
		if err := joins.Wait(); err != nil {
			return err
		}
	}
	return nil
}

func (m *member) joined(ctx context.Context) error {
	status, err := m.client.Status(ctx)
	if err == nil && status.Peers == 0 {
		err = errors.New("it has no peers")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", m.Name, err)
	}
	return nil
}

// final marks an error of await's condition that waiting will not cure.
type final struct{ error }

// await returns nil once the condition does, and else its last error.
func await(ctx context.Context, timeout time.Duration, condition func() error) error {
	for deadline := time.Now().Add(timeout); ; {
		err := condition()
		if err == nil || errors.As(err, new(final)) || time.Now().After(deadline) {
			return err
		}
		if !broadcast.Wait(ctx, pollInterval, nil) {
			return ctx.Err()
		}
	}
}
