package trials

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/seam"
	"github.com/colonnade-da/colonnade/node"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

// An image is a copy of the files of a home, by path.
type image map[string][]byte

// diskOf returns where a file of a node's home is: its keys are on the real disk.
func (w *world) diskOf(name, path string) vfs.FS {
	if ext := filepath.Ext(path); ext == ".key" || ext == ".stamp" {
		return vfs.Default
	}
	return w.sim.Machine(name).Disk.Files()
}

func (w *world) imageOf(name string) image {
	files, disk := image{}, w.sim.Machine(name).Disk.Files()
	for _, dir := range []string{w.home(name), filepath.Join(w.home(name), "data")} {
		for _, base := range must(disk.List(dir)) {
			if path := filepath.Join(dir, base); base != "data" {
				file := must(disk.Open(path))
				files[path] = must(io.ReadAll(file))
				w.check(file.Close())
			}
		}
	}
	for _, path := range must(filepath.Glob(filepath.Join(w.home(name), "*"))) {
		files[path] = must(os.ReadFile(path))
	}
	return files
}

// putBack makes a stopped node's home what it was. A producer's stamp stays as it
// is, unless it is the one to be changed.
func (w *world) putBack(name string, files image, changed string, content []byte) {
	disk, data := w.sim.Machine(name).Disk.Files(), filepath.Join(w.home(name), "data")
	w.check(errors.Join(disk.RemoveAll(data), disk.MkdirAll(data, 0o700)))
	for path, text := range files {
		if path == changed {
			text = content
		} else if filepath.Ext(path) == ".stamp" {
			continue
		}
		file := must(w.diskOf(name, path).Create(path, vfs.WriteCategoryUnspecified))
		must(file.Write(slices.Clone(text)))
		w.check(file.Close())
	}
}

// victim is a node that has accepted some blocks, of which a crash has left the
// later ones in its log.
type victim struct {
	*world
	witness *localnet.Node
	name    string
	config  node.Config
	files   image
	blobs   []chain.BlobID // one of each block
}

func newVictim(w *world, role api.Role) *victim {
	witness := w.add("witness", api.Full)
	v := &victim{world: w, witness: witness, name: "victim", config: node.Config{Role: role, Peers: w.bootstrap}}
	var p *producer
	var n *localnet.Node
	for _, height := range []uint64{3, 6} {
		if p == nil || role == api.Producer {
			p = w.produce(script{size: 40 << 10, fill: w.paying()})
		}
		if n = p.Node; role != api.Producer {
			n = w.join(v.name, v.config, seam.Hooks{})
		}
		w.upTo(p, height)
		w.reach(height, api.Accepted, n, witness)
		w.sim.Machine(n.Name).PowerOff()
		if role == api.Producer {
			_ = p.Stop()
		}
		_ = n.Stop() // a machine without power has no last words
	}
	for height := range uint64(6) {
		v.blobs = append(v.blobs, must(witness.Blobs(w.Context(), mainChain, height+1, ""))[0].ID)
	}
	v.name, v.config.BlockTime = n.Name, 1000*time.Hour
	v.files = w.imageOf(v.name)
	return v
}

// warned returns a node's warning with a code, or "".
func (w *world) warned(n *localnet.Node, code string) string {
	status, _ := n.Status(w.Context()) // one that has stopped has none
	for _, warning := range status.Warnings {
		if warning.Code == code {
			return warning.Message
		}
	}
	return ""
}

// run returns nil once the node has every block again, or else why it stopped.
func (v *victim) run(config node.Config) (noticed bool, _ error) {
	n, err := v.Start(v.name, config, seam.Hooks{})
	if err != nil {
		return true, err
	}
	defer func() { v.sim.Crash(n) }()
	if status, err := n.Status(v.Context()); err == nil && config.Role == api.Producer && !config.Recover && status.Chains[mainChain].Head != 6 {
		v.Errorf("the producer has started with %d of its 6 blocks", status.Chains[mainChain].Head)
	}
	v.until("it is whole again, or has stopped", func() error {
		select {
		case <-n.Ended():
			return nil
		default:
		}
		for _, id := range v.blobs {
			// The client checks the blob against its id.
			if _, err := n.Blob(v.Context(), id); httpStatus(err) == 404 {
				v.Errorf("it denies a blob: %v", err)
			} else if err != nil {
				return err
			}
		}
		account, err := n.Account(v.Context(), mainChain, v.Network.Chains[0].Balances[0].Address)
		if err == nil && account.Nonce != account.Height {
			v.Errorf("it has the account %+v", account)
		} else if err != nil || account.Height != 6 || v.warned(n, "blocks_damaged") != "" {
			return errors.Join(fmt.Errorf("it is at block %d, and warns: %s", account.Height, v.warned(n, "blocks_damaged")), err)
		}
		if config.Role == api.Producer {
			return n.Health(v.Context())
		}
		return nil
	})
	noticed = v.warned(n, "disk_damaged")+v.warned(n, "new_peer_id") != ""
	select {
	case <-n.Ended():
		return true, n.Stop()
	default:
		return noticed, nil
	}
}

// flip says how the node takes one flipped bit.
func (v *victim) flip(path string, bit int) string {
	content := slices.Clone(v.files[path])
	content[bit/8] ^= 1 << (bit % 8)
	v.putBack(v.name, v.files, path, content)
	noticed, err := v.run(v.config)
	switch base := filepath.Base(path); {
	case err == nil && noticed:
		return "repaired"
	case err == nil:
		return "harmless"
	case !strings.Contains(err.Error(), base) || !strings.Contains(err.Error(), "; ") || strings.Contains(err.Error(), "\n"):
		v.Errorf("bit %d of %s gave no line with the file and the way out: %v", bit, base, err)
	case strings.Contains(err.Error(), "latest writes"):
		v.putBack(v.name, v.files, path, content)
		recovering := v.config
		recovering.Recover = true
		if _, err := v.run(recovering); err != nil || v.config.Role != api.Producer {
			v.Errorf("with bit %d of %s, a %s does not go on: %v", bit, base, v.config.Role, err)
		}
		return "recovered"
	}
	return "stopped"
}

func flipInEveryFile(t *testing.T, role api.Role, flips int) {
	simulate(t, func(w *world) {
		v, random, outcomes := newVictim(w, role), rand.New(rand.NewPCG(1, 2)), map[string]int{}
		for _, path := range slices.Sorted(maps.Keys(v.files)) {
			kind := strings.Trim(filepath.Base(path), "0123456789-")
			for range min(flips, len(v.files[path])) {
				outcomes[kind+" "+v.flip(path, random.IntN(8*len(v.files[path])))]++
			}
		}
		all := fmt.Sprint(outcomes)
		for _, want := range []string{".sst ", ".blob ", "OPTIONS harmless", "home.json ", "node.key ", "MANIFEST stopped",
			map[bool]string{false: ".log repaired", true: ".log recovered"}[role == api.Producer]} {
			if !strings.Contains(all, want) {
				w.Errorf("never %q", want)
			}
		}
		if w.Log(all); w.progress(v.witness).InvalidFrom > 0 {
			w.Error("the chain is convicted")
		}
	}, func(p *chain.Parameters) { p.FraudWindow = time.Second })
}

func TestFlippedBitInAnyFileIsRepairedOrNamed(t *testing.T) {
	for _, role := range everyRole {
		t.Run(string(role), func(t *testing.T) { flipInEveryFile(t, role, 1) })
	}
}

func TestDamagedBlockIsKeptUntilAPeerGivesItAgain(t *testing.T) {
	simulate(t, func(w *world) {
		v := newVictim(w, api.Full)
		path := slices.Min(slices.DeleteFunc(slices.Collect(maps.Keys(v.files)), func(path string) bool { return filepath.Ext(path) != ".blob" }))
		content := slices.Clone(v.files[path])
		content[len(content)/2] ^= 1
		w.putBack(v.name, v.files, path, content)
		w.sim.Partition(v.name)
		n := w.open(v.name, v.config, seam.Hooks{})
		unread := func() (count int) {
			for _, id := range v.blobs {
				if _, err := n.Blob(w.Context(), id); err != nil {
					count++
				}
			}
			return count
		}
		count := unread()
		w.warning(n, "blocks_damaged", "damaged on disk")
		if count != 1 || !strings.Contains(w.warned(n, "disk_damaged"), path) {
			w.Fatalf("%d blobs are unreadable, and it says %+v", count, must(n.Status(w.Context())).Warnings)
		}
		w.sim.Heal()
		w.warning(n, "blocks_damaged", "")
		w.sim.Partition(v.name)
		if n = w.restart(n, seam.Hooks{}); unread() > 0 {
			w.Error("the repair did not last")
		}
	})
}

func TestProducerThatLostItsTailNeverSignsUnasked(t *testing.T) {
	simulate(t, func(w *world) {
		v := newVictim(w, api.Producer)
		log := slices.Max(slices.DeleteFunc(slices.Collect(maps.Keys(v.files)), func(path string) bool { return filepath.Ext(path) != ".log" }))
		w.putBack(v.name, v.files, log, v.files[log][:100])
		w.sim.Partition(v.name)
		config := node.Config{Role: api.Producer, Peers: []string{}, LatestHome: true}
		if _, err := w.Start(v.name, config, seam.Hooks{}); err == nil || !strings.Contains(err.Error(), "--recover") {
			w.Fatalf("it starts with %v", err)
		}
		for _, config.Recover = range []bool{true, false} {
			config.LatestHome = false
			n := w.open(v.name, config, seam.Hooks{})
			w.warning(n, "not_signing", "--latest-home")
			if time.Sleep(time.Minute); w.progress(n).Head != 3 {
				w.Errorf("it reports %+v", w.progress(n))
			}
			w.stop(n)
		}
	})
}
