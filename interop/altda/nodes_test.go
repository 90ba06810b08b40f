package altda

import (
	"net/http"
	"path/filepath"
	"testing"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
)

// Where a generic commitment has the parts of a blob's id.
const (
	chainAt  = 2
	heightAt = chainAt + 8
	recordAt = heightAt + 8
	hashAt   = recordAt + 4
)

// startNodes returns the APIs of a producer and of a light node that follows it.
func startNodes(t *testing.T, flags ...string) (producerURL, lightURL string) {
	t.Helper()
	dir := t.TempDir()
	home, network := filepath.Join(dir, "producer"), filepath.Join(dir, "network.json")
	binaries.Run(t, "producer", "init", "--home", home, "--network", network, "--chain", "rollup")
	run := func(name string, args ...string) *binaries.Process {
		return binaries.Start(t, name, append(append([]string{"run", "--home", filepath.Join(dir, name), "--network", network}, args...), flags...)...)
	}
	producer := run("producer", "--block-time", "500ms")
	light := run("lightnode", "--peer", producer.Await(t, `^p2p (\S+)`))
	return producer.Await(t, `^api (\S+)`), light.Await(t, `^api (\S+)`)
}

func TestProducerAndLightNode(t *testing.T) {
	producer, light := startNodes(t)
	commitment := put(t, producer, []byte("a batch"))

	t.Run("put and get", func(t *testing.T) { roundTrip(t, producer, light) })
	t.Run("keccak", func(t *testing.T) {
		wantKeccakRefused(t, producer)
		wantKeccakRefused(t, light)
	})
	t.Run("an id that its block disproves is not found", func(t *testing.T) {
		for _, url := range []string{producer, light} {
			wantNotFound(t, url, flipped(commitment, hashAt))
			wantNotFound(t, url, flipped(commitment, hashAt-1))
		}
	})
	t.Run("an id that nothing disproves is not reported missing", func(t *testing.T) {
		wantGetStatus(t, light, flipped(commitment, recordAt-3), http.StatusServiceUnavailable) // 65,536 blocks ahead
		wantGetStatus(t, light, flipped(commitment, chainAt), http.StatusServiceUnavailable)
	})
}

func TestNodesTakeTheTokenAsPassword(t *testing.T) {
	producer, light := startNodes(t, "--api-token", token)
	roundTrip(t, withPassword(producer, token), withPassword(light, token))
	commitment := put(t, withPassword(producer, token), []byte("a batch"))
	wantTokenRequired(t, producer, commitment)
	wantTokenRequired(t, light, commitment)
}
