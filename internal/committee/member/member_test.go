package member_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/internal/committee/member"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fixture is a copy of a committee of four that the savid command of version 1
// wrote. It has the homes of members 2 and 3, whose chunks just suffice.
type fixture struct {
	dir    string
	file   *committeefile.File
	places []peer.AddrInfo
	nodes  []*member.Node
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	f := &fixture{dir: t.TempDir()}
	if err := os.CopyFS(f.dir, os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	f.file = must(committeefile.Load(f.path("committee.json")))
	for _, published := range must(f.file.Peers()) {
		f.places = append(f.places, peer.AddrInfo{ID: published.ID}) // nowhere, until it starts
	}
	return f
}

func (f *fixture) path(names ...string) string { return filepath.Join(f.dir, filepath.Join(names...)) }

func (f *fixture) config(home string) member.Config {
	settings := must(committeefile.LoadSettings(f.path(home)))
	return member.Config{
		Home: f.path(home), Committee: f.file.Committee, Key: must(committeefile.LoadKey(f.path(home, committeefile.KeyName))),
		Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")},
		Policy: settings.Policy(), Quota: int64(settings.Quota), Log: slog.New(slog.DiscardHandler),
	}
}

func (f *fixture) start(t *testing.T) *committee.Client {
	t.Helper()
	for i, home := range []string{"member-2", "member-3"} {
		node, done := must(member.Start(f.config(home))), make(chan error, 1)
		go func() { done <- node.Run(t.Context()) }()
		t.Cleanup(func() {
			if err := <-done; err != nil {
				t.Error(err)
			}
		})
		f.places[2+i], f.nodes = node.Info(), append(f.nodes, node)
	}
	transport := must(committeenet.Dial(f.file.Committee, f.places, must(committeefile.LoadKey(f.path("disperser.key")))))
	t.Cleanup(func() { _ = transport.Close() })
	return &committee.Client{Committee: f.file.Committee, Transport: transport, Timeout: 5 * time.Minute}
}

func (f *fixture) retrieve(ctx context.Context, client *committee.Client, certificate string) error {
	retrieval, err := client.Retrieve(ctx, must(committeefile.LoadCertificate(f.path(certificate))))
	if err == nil && !bytes.Equal(must(retrieval.Matrix.Bytes()), must(os.ReadFile(f.path("data.txt")))) {
		err = errors.New("the data differs")
	}
	return err
}

// store sends member 3 its chunk of data.
func store(ctx context.Context, client *committee.Client, data []byte, keep time.Duration) error {
	matrix := must(savid.NewMatrix(savid.ModeBytes, 2, data))
	commitments := must(matrix.Commit(nil))
	offer := committee.Offer{Commitment: commitments.Commitment(), Shape: matrix.Shape(), Index: 3, Expiry: time.Now().Add(keep).Unix()}
	body := append(bytes.Clone(commitments.Bytes()), must(matrix.Chunks([]int{3}))[0].Entries...)
	_, err := client.Transport.Store(ctx, 3, offer, bytes.NewReader(body))
	return err
}

func TestVersion1Homes(t *testing.T) {
	f := newFixture(t)
	client := f.start(t)
	for _, certificate := range []string{"plain.cert", "blinded.cert"} {
		if err := f.retrieve(t.Context(), client, certificate); err != nil {
			t.Errorf("%s: %v", certificate, err)
		}
	}
}

func TestDamagedChunkIsNotServedAndCanBeRepaired(t *testing.T) {
	f := newFixture(t)
	values := must(filepath.Glob(f.path("member-3", "data", "*.blob")))[0]
	content := must(os.ReadFile(values))
	content[500] ^= 1
	if err := os.WriteFile(values, content, 0o644); err != nil {
		t.Fatal(err)
	}
	client := f.start(t)
	if err := f.retrieve(t.Context(), client, "plain.cert"); err == nil || !strings.Contains(err.Error(), "member 3: not held: the chunk is damaged on its disk") {
		t.Fatalf("got %v, want member 3 to own up to the damage", err)
	}
	for giveUp := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if list := must(client.Transport.(*committeenet.Transport).Warnings(t.Context(), 3)); len(list) == 1 && list[0].Code == "damaged" {
			break
		} else if time.Now().After(giveUp) {
			t.Fatalf("it warns of %v", list)
		}
	}
	if err := errors.Join(store(t.Context(), client, must(os.ReadFile(f.path("data.txt"))), time.Hour), f.retrieve(t.Context(), client, "plain.cert")); err != nil {
		t.Errorf("after the repair: %v", err)
	}
}

func TestRunningMemberPrunes(t *testing.T) {
	f := newFixture(t)
	client := f.start(t)
	// On a busy machine, so short an expiry may pass before the offer arrives.
	for keep := 2 * time.Second; ; keep *= 2 {
		if err := store(t.Context(), client, []byte("short-lived"), keep); err == nil {
			break
		} else if !strings.Contains(err.Error(), "has passed") {
			t.Fatal(err)
		}
	}
	for giveUp := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if chunks, _ := f.nodes[1].Usage(); chunks == 2 {
			break
		} else if time.Now().After(giveUp) {
			t.Fatalf("%d chunks are held, want the two that have not expired", chunks)
		}
	}
}

func TestStartRefusesAndLeavesTheHomeFree(t *testing.T) {
	f := newFixture(t)
	otherCommittee, otherKey := f.config("member-2"), f.config("member-2")
	otherCommittee.Committee = must(committee.New(0, f.file.Committee.Members()))
	otherKey.Key = must(committee.GenerateKey())
	for want, config := range map[string]member.Config{"another network or committee": otherCommittee, "no member": otherKey} {
		if _, err := member.Start(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	f.start(t)
	if _, err := member.Start(f.config("member-2")); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second start gave %v", err)
	}
}
