package member_test

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/colonnade-da/colonnade/internal/base/warnings"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func (l *lone) mustRun(disk vfs.FS, use func(*committeenet.Transport)) {
	l.Helper()
	if err := l.during(disk, use); err != nil {
		l.Fatal(err)
	}
}

func emptyDisk() *vfs.MemFS { return afterCut(vfs.NewCrashableMem(), vfs.CrashCloneCfg{}) }

func TestEveryDisperserOfAChunkMayReadIt(t *testing.T) {
	l, disk := newLone(t), emptyDisk()
	first, second, other := l.disperser, must(committee.GenerateKey()), must(committee.GenerateKey())
	l.config.Policy.Dispersers = []committee.Address{first.Address(), second.Address(), other.Address()}
	l.config.Policy.Readers = []committee.Address{{1}}
	shared := l.newUpload(100)
	for _, l.disperser = range []*committee.Key{first, second} {
		l.mustRun(disk, func(transport *committeenet.Transport) { l.send(transport, shared) })
	}
	for _, l.disperser = range []*committee.Key{first, second, other} {
		l.mustRun(disk, func(transport *committeenet.Transport) {
			if err := l.fetch(transport, []upload{shared}); l.disperser == other && !errors.Is(err, committee.ErrDenied) || l.disperser != other && err != nil {
				t.Errorf("%s got %v", l.disperser.Address(), err)
			}
		})
	}
}

func TestAMemberKeepsServingAfterItsClockStepsForward(t *testing.T) {
	l, disk := newLone(t), emptyDisk()
	var step atomic.Int64
	l.config.Clock = func() time.Time { return time.Now().Add(time.Duration(step.Load())) }
	promised := []upload{l.newUpload(100)}
	served := func(transport *committeenet.Transport) {
		if err := l.fetch(transport, promised); err != nil {
			t.Error(err)
		}
	}
	l.mustRun(disk, func(transport *committeenet.Transport) {
		l.send(transport, promised[0])
		step.Store(int64(1000 * time.Hour))
		jumped := func(w warnings.Warning) bool { return w.Code == "clock_jumped" }
		for giveUp := time.Now().Add(2 * time.Minute); !slices.ContainsFunc(must(transport.Warnings(t.Context(), 0)), jumped); time.Sleep(50 * time.Millisecond) {
			if time.Now().After(giveUp) {
				t.Fatal("it never warned of its clock")
			}
		}
		served(transport)
	})
	l.mustRun(disk, served)
	l.mustRun(disk, served) // after the pruning with which the last run began
}
