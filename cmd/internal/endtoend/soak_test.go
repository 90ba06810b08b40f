//go:build soak

package endtoend

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
)

func TestSoakFiftyKillsOfEachRole(t *testing.T) { crashEachRole(t, 50) }

func TestSoakCatchUp(t *testing.T) {
	const blocks = 2000
	d := newDesk(t)
	d.network()
	full := d.node("fullnode", "full")
	custodians := []*process{d.node("lightnode", "a", "--custody", "--peer", full.p2p), d.node("lightnode", "b", "--custody", "--peer", full.p2p)}
	producer := d.node("producer", "producer", "--peer", full.p2p, "--block-time", "25ms")
	l := d.load(producer, 2<<10)
	for height := uint64(100); height <= blocks; height += 100 {
		d.reach(full.Client, "main", height, api.Accepted)
	}
	l.stop()
	producer.end(syscall.SIGTERM)
	for _, custodian := range custodians {
		d.reach(custodian.Client, "main", blocks, api.Accepted)
	}
	began, light := time.Now(), d.node("lightnode", "light", "--peer", full.p2p)
	d.reach(light.Client, "main", blocks, api.Accepted)
	took, memory := time.Since(began), d.metric(light, "process_resident_memory_bytes")
	// The peak, where the system tells it. A child's rusage starts at its parent's.
	if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", light.Process.Pid)); err == nil {
		memory = 1024 * must(strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64))
	}
	t.Logf("%d blocks in %.1f s, %.0f a second, in %.0f MB", blocks, took.Seconds(), blocks/took.Seconds(), memory/1e6)
	if memory > 150e6 {
		t.Error("that is more than 150 MB")
	}
}

func TestSoakAHundredLightNodes(t *testing.T) {
	for _, latency := range []string{"0s", "50ms", "100ms"} {
		report := newDesk(t).play("--scenario", "honest", "--light", "100", "--custodians", "16", "--full", "3", "--block-size", "128KiB", "--blocks", "10", "--latency", latency)
		if t.Logf("latency %s: %+v", latency, report.Main); !report.OK {
			t.Error(report.Problems)
		}
	}
}

// levels holds readings of metrics, by node and metric.
type levels map[string][]float64

func (l levels) read(d *desk, nodes map[string]*process, metrics ...string) {
	for name, node := range nodes {
		for _, metric := range metrics {
			l[name+" "+metric] = append(l[name+" "+metric], d.metric(node, metric))
		}
	}
}

// check compares the last third of each series with the middle one; the first
// is for warming up.
func (l levels) check(t *testing.T) {
	mean := func(values []float64) (sum float64) {
		for _, value := range values {
			sum += value / float64(len(values))
		}
		return sum
	}
	var lines []string
	for name, series := range l {
		third := len(series) / 3
		middle, last := mean(series[third:2*third]), mean(series[2*third:])
		lines = append(lines, fmt.Sprintf("%s: %.0f, %.0f, %.0f", name, mean(series[:third]), middle, last))
		if last > 1.2*middle+4 { // steady growth from nothing would give 1.67
			t.Errorf("%s keeps growing", name)
		}
	}
	for _, line := range slices.Sorted(slices.Values(lines)) {
		t.Log(line)
	}
}

func TestSoakRetentionFreesTheDisk(t *testing.T) {
	const retention = 15 * time.Second
	d := newDesk(t)
	d.network("--retention", retention.String())
	full := d.node("fullnode", "full")
	nodes := map[string]*process{
		"full": full, "custodian": d.node("lightnode", "custodian", "--custody", "--peer", full.p2p),
		"quota":    d.node("lightnode", "quota", "--custody", "--quota", "8MiB", "--peer", full.p2p),
		"light":    d.node("lightnode", "light", "--peer", full.p2p),
		"producer": d.node("producer", "producer", "--peer", full.p2p, "--block-time", "200ms"),
	}
	l, sizes := d.load(nodes["producer"], 512<<10), levels{}
	for end, tick := time.Now().Add(10*retention), time.Tick(time.Second); time.Now().Before(end); <-tick {
		sizes.read(d, nodes, "colonnade_disk_bytes")
		if kept := d.metric(nodes["quota"], "colonnade_custody_bytes"); kept > 8<<20 {
			t.Fatalf("%v bytes are in custody", kept)
		}
	}
	l.stop()
	t.Logf("%d MiB were published", len(l.receipts)/2)
	sizes.check(t)
}

func TestSoakHalfAnHourOfChurn(t *testing.T) {
	length := must(time.ParseDuration(cmp.Or(os.Getenv("COLONNADE_SOAK"), "30m")))
	d := newDesk(t)
	d.network("--retention", "1m")
	full := d.node("fullnode", "full")
	stable := map[string]*process{
		"full": full, "custodian": d.node("lightnode", "custodian", "--custody", "--peer", full.p2p),
		"light":    d.node("lightnode", "light", "--peer", full.p2p),
		"producer": d.node("producer", "producer", "--peer", full.p2p, "--block-time", "1s"),
	}
	roles := [][]string{{"lightnode", "--custody"}, {"lightnode"}, {"lightnode", "--custody"}, {"lightnode"}, {"fullnode"}}
	passing, readings := make([]*process, len(roles)), levels{}
	l, round := d.load(stable["producer"], 64<<10), 0
	for end, tick := time.Now().Add(length), time.Tick(10*time.Second); time.Now().Before(end); <-tick {
		place := round % len(roles)
		if leaving := passing[place]; leaving != nil {
			if status := d.progress(leaving.Client); status.Accepted == 0 {
				t.Errorf("%v never accepted a block: %+v", leaving.Args, status)
			}
			leaving.end([]syscall.Signal{syscall.SIGKILL, syscall.SIGTERM}[round%2])
			d.check(os.RemoveAll(d.path(leaving.Args[3])))
		}
		passing[place] = d.node(roles[place][0], fmt.Sprint("passing-", round), append(roles[place][1:], "--peer", full.p2p)...)
		readings.read(d, stable, "process_resident_memory_bytes", "go_goroutines", "process_open_fds", "colonnade_disk_bytes")
		round++
	}
	l.stop()
	head := d.progress(stable["producer"].Client).Head
	for name, node := range stable {
		if d.reach(node.Client, "main", head, api.Accepted); d.progress(node.Client).Anchor != 1 {
			t.Errorf("%s skipped blocks", name)
		}
	}
	t.Logf("%d blocks, and %d nodes came and went", head, round)
	readings.check(t)
}
