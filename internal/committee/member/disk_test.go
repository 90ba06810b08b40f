package member_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/internal/committee/member"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// lone is a committee of one, on real sockets and a disk that can lose power.
type lone struct {
	*testing.T
	config    member.Config
	disperser *committee.Key
	random    *rand.Rand
}

type upload struct {
	offer committee.Offer
	parts map[committee.Part][]byte
}

func newLone(t *testing.T) *lone {
	key := must(committee.GenerateKey())
	l := &lone{T: t, disperser: must(committee.GenerateKey()), random: rand.New(rand.NewPCG(1, 2))}
	l.config = member.Config{
		Home: "/member", Committee: must(committee.New(0, []committee.Address{key.Address()})), Key: key,
		Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}, Quota: 1 << 30, Log: slog.New(slog.DiscardHandler),
		Policy: committee.Policy{Dispersers: []committee.Address{l.disperser.Address()}, MaxExpiry: 24 * time.Hour},
	}
	t.Cleanup(func() { mounts.Unmount(l.config.Home) })
	return l
}

func (l *lone) newUpload(size int) upload {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(l.random.Uint32())
	}
	matrix := must(savid.NewMatrix(savid.ModeBytes, 1, data))
	commitments := must(matrix.Commit(nil))
	return upload{
		committee.Offer{Commitment: commitments.Commitment(), Shape: matrix.Shape(), Expiry: time.Now().Add(12 * time.Hour).Unix()},
		map[committee.Part][]byte{committee.PartCommitments: commitments.Bytes(), committee.PartEntries: must(matrix.Chunks([]int{0}))[0].Entries},
	}
}

func afterCut(disk *vfs.MemFS, config vfs.CrashCloneCfg) *vfs.MemFS {
	left := disk.CrashClone(config)
	left.TestingSetDiskUsage(vfs.DiskUsage{AvailBytes: 1 << 40, TotalBytes: 1 << 40})
	return left
}

// during runs the member on a disk while a client uses it, and returns how it ended.
func (l *lone) during(disk vfs.FS, use func(*committeenet.Transport)) error {
	mounts.Mount(l.config.Home, disk)
	node, err := member.Start(l.config)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(l.Context())
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- node.Run(ctx) }()
	transport := must(committeenet.Dial(l.config.Committee, []peer.AddrInfo{node.Info()}, l.disperser))
	use(transport)
	_ = transport.Close()
	stop()
	return <-ended
}

func (l *lone) send(transport *committeenet.Transport, u upload) {
	body := slices.Concat(u.parts[committee.PartCommitments], u.parts[committee.PartEntries])
	must(transport.Store(l.Context(), 0, u.offer, bytes.NewReader(body)))
}

// fetch returns why the uploads are not all served. Wrong bytes fail the test.
func (l *lone) fetch(transport *committeenet.Transport, uploads []upload) (failure error) {
	for _, u := range uploads {
		for part, want := range u.parts {
			failure = errors.Join(failure, transport.Fetch(l.Context(), 0, u.offer.Commitment, part, func(_ savid.Shape, body io.Reader) error {
				got := make([]byte, len(want))
				n, err := io.ReadFull(body, got)
				if !bytes.Equal(got[:n], want[:n]) {
					l.Error("it served other bytes than it was given")
				}
				return err
			}))
		}
	}
	return failure
}

// cutPower cuts at a random write to the disk, which may be one of starting or
// stopping, or else right after the last receipt. Each start is on what the last cut left.
func cutPower(t *testing.T, cuts int) {
	l, disk := newLone(t), afterCut(vfs.NewCrashableMem(), vfs.CrashCloneCfg{})
	var receipts []upload
	for round := range cuts {
		var mu sync.Mutex
		var left *vfs.MemFS
		loss := vfs.CrashCloneCfg{UnsyncedDataPercent: round % 2 * 50, RNG: rand.New(rand.NewPCG(uint64(round), 0))}
		countdown, earlier := l.random.IntN(260), receipts[max(0, len(receipts)-8):]
		unlessCut := func(step func()) {
			mu.Lock()
			defer mu.Unlock()
			if left == nil {
				step()
			}
		}
		cut := func() { left = afterCut(disk, loss) }
		watched := errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
				unlessCut(func() {
					if countdown--; countdown < 0 {
						cut()
					}
				})
			}
			return nil
		}))
		err := l.during(watched, func(transport *committeenet.Transport) {
			if err := l.fetch(transport, earlier); err != nil {
				t.Errorf("after %d cuts: %v", round, err)
			}
			for range 1 + l.random.IntN(4) {
				u := l.newUpload(100 + l.random.IntN(5000))
				l.send(transport, u)
				unlessCut(func() { receipts = append(receipts, u) })
			}
			if round%3 == 0 {
				unlessCut(cut)
			}
		})
		if unlessCut(cut); err != nil {
			t.Fatalf("after %d cuts: %v", round, err)
		}
		disk = left
	}
	var err, missing error
	for some := range slices.Chunk(receipts, 100) { // more in one go would exceed a reader's rate
		err = errors.Join(err, l.during(disk, func(transport *committeenet.Transport) { missing = errors.Join(missing, l.fetch(transport, some)) }))
	}
	if err != nil || missing != nil || len(receipts) < cuts/2 {
		t.Errorf("of %d receipts: %v, %v", len(receipts), err, missing)
	}
	t.Logf("%d cuts, %d receipts", cuts, len(receipts))
}

func TestPowerCutsLoseNoChunkThatHasAReceipt(t *testing.T) { cutPower(t, 20) }

func flipBit(disk vfs.FS, path string, bit func(bits int) int) {
	file := must(disk.OpenReadWrite(path, vfs.WriteCategoryUnspecified))
	defer func() { _ = file.Close() }()
	at, one := bit(8*int(must(file.Stat()).Size())), make([]byte, 1)
	must(file.ReadAt(one, int64(at/8)))
	one[0] ^= 1 << (at % 8)
	must(file.WriteAt(one, int64(at/8)))
}

func flipInEveryFile(t *testing.T, flips int) {
	l, disk := newLone(t), afterCut(vfs.NewCrashableMem(), vfs.CrashCloneCfg{})
	var uploads []upload
	for range 2 { // the first leaves tables, and the second a log
		running := disk
		if err := l.during(running, func(transport *committeenet.Transport) {
			for _, size := range []int{200, 5000, 9000} {
				uploads = append(uploads, l.newUpload(size))
				l.send(transport, uploads[len(uploads)-1])
			}
			disk = afterCut(running, vfs.CrashCloneCfg{})
		}); err != nil {
			t.Fatal(err)
		}
	}
	paths, outcomes := []string{"/member/home.json"}, map[string]int{}
	for _, name := range slices.Sorted(slices.Values(must(disk.List("/member/data")))) {
		if path := filepath.Join("/member/data", name); must(disk.Stat(path)).Size() > 0 {
			paths = append(paths, path)
		}
	}
	for _, path := range paths {
		for range flips {
			damaged := afterCut(disk, vfs.CrashCloneCfg{})
			flipBit(damaged, path, l.random.IntN)
			outcomes[l.judge(damaged, path, uploads)]++
		}
	}
	if outcomes["whole"] == 0 || outcomes["repaired"] == 0 || outcomes["stopped"] == 0 || outcomes["recovered"] == 0 {
		t.Errorf("the outcomes were only %v", outcomes)
	}
	t.Log(outcomes)
}

// judge starts the member on a damaged disk, and says how that came out.
func (l *lone) judge(disk vfs.FS, path string, uploads []upload) string {
	var missing error
	err := l.during(disk, func(transport *committeenet.Transport) { missing = l.fetch(transport, uploads) })
	switch {
	case err == nil && missing == nil:
		return "whole"
	case err == nil:
		for line := range strings.Lines(missing.Error()) {
			if !strings.Contains(line, "damaged on its disk") {
				l.Errorf("with damage to %s, it said: %s", path, line)
			}
		}
		if strings.HasSuffix(path, ".sst") {
			return "partly served" // until a compaction comes to the table
		}
	case !strings.Contains(err.Error(), filepath.Base(path)) || !strings.Contains(err.Error(), "; ") || strings.Contains(err.Error(), "\n"):
		l.Errorf("damage to %s gave no line with the file and the way out: %v", path, err)
		return "stopped"
	case !strings.Contains(err.Error(), "--recover"):
		return "stopped"
	}
	l.config.Recover = err != nil
	defer func() { l.config.Recover = false }()
	if err := l.during(disk, func(transport *committeenet.Transport) {
		for _, u := range uploads {
			l.send(transport, u)
		}
		missing = l.fetch(transport, uploads)
	}); err != nil || missing != nil {
		l.Errorf("dispersing again did not repair %s: %v, %v", path, err, missing)
	}
	return map[bool]string{false: "repaired", true: "recovered"}[l.config.Recover]
}

func TestFlippedBitInAnyFileIsNoticed(t *testing.T) { flipInEveryFile(t, 3) }
