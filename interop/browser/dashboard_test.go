package browser

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
)

// Each would leave an element of the class "injected" if it were taken for markup.
const (
	markupChain     = `"><img class=injected src=x onerror=alert(1)>`
	markupNamespace = `</a><b class=injected>bold</b>&amp;`
	markupFile      = `<i class=injected>.txt`
)

// up starts a testnet, or resumes it, and returns its dashboard.
func up(t *testing.T, dir string) (*binaries.Process, string) {
	process := binaries.Start(t, "testnet", "up", "--dir", dir, "--full", "1", "--custodians", "1", "--light", "2", "--block-time", "1s", "--fraud-window", "1s")
	return process, process.Await(t, `^dashboard (\S+)`)
}

func TestDashboard(t *testing.T) {
	p, dir := openBrowser(t), t.TempDir()
	testnet, url := up(t, dir)
	p.do("opening the page", chromedp.Navigate(url))
	p.seeBlocksArrive()
	p.publish()
	p.withhold()
	p.cheat()
	p.fitAPhone()

	kill(t, dir, "light-0")
	p.sees(".node.down", "light-0")
	p.sees("#witness", "light-1")
	kill(t, dir, "full-0")
	p.press("[data-chain=main] .chain-label > a")
	p.sees("[data-chain=main] .incident", "stuck at")
	p.sees("#waits .stalled", "No full node that it reaches has executed block")
	testnet.Stop()
	p.sees("#trouble", "does not answer")

	// The open page recovers by itself, and finds a chain that was added meanwhile.
	binaries.Run(t, "producer", "init", "--home", filepath.Join(dir, "added"), "--network", filepath.Join(dir, "network.json"), "--chain", markupChain)
	up(t, dir)
	p.sees("body:not(.stale) .chain-label", markupChain)
	p.press(".chain[data-chain*=injected] .chain-label > a")
	p.sees("#block h2", markupChain)
	p.seeNoMarkup()
}

func (p page) seeBlocksArrive() {
	p.sees("#pulse", "6 of 6 nodes up")
	p.sees("[data-chain=main] .tile.accepted", "")
	var head int
	p.do("reading the head", into(&head, `Number(document.querySelector("[data-chain=main] .tile:last-child").textContent)`))
	p.sees(fmt.Sprintf(`[data-chain=main] .tile[aria-label="Block %d: accepted"]`, head+2), "")
	p.sees("#block .grid .chunks.own.verified", "")
	p.sees("#waits", "is in its fraud window")
	p.sees("#block .figure", "on 3 light nodes")
	p.sees("#block .figure", "% of the block’s size")
}

func (p page) publish() {
	content, path := strings.Repeat("Published from a browser. ", 5000), filepath.Join(p.TempDir(), markupFile)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		p.Fatal(err)
	}
	p.do("filling in the form", chromedp.SetUploadFiles(chromedp.CSS("#file"), []string{path}), chromedp.SetValue(chromedp.CSS("#namespace"), markupNamespace))
	p.press("#publish [type=submit]")
	p.sees("#publish-note", markupFile+" is in block")
	p.sees("#contents", markupNamespace)
	p.sees("#block .card-head", "accepted")
	p.seeNoMarkup()
	var back string
	p.do("reading it back", into(&back, `fetch(document.querySelector("#publish-note a[download]").href).then((answer) => answer.text())`))
	if back != content {
		p.Errorf("read back %d bytes, not the %d of the file: %.200s", len(back), len(content), back)
	}
}

func (p page) withhold() {
	p.press("#acts [value=withhold]")
	p.sees("#block h2", "of demo")
	p.sees("#block .card-head", "unavailable")
	p.sees("#block .grid .chunks.missing", "")
	p.sees("#block .pair", "short of k")
	p.sees("#waits .stalled", "is unavailable, and the node keeps asking for it")
	p.fitAPhone()
	p.press("#acts [value=release]")
	p.sees("#block .card-head", "accepted")
	p.sees(`#block [data-missing="0"]`, "")
	p.sees("#block:not(:has(.wait))", "")
}

func (p page) cheat() {
	p.press("#acts [value=fraud]")
	p.sees("#fraud h2", "demo is convicted")
	p.sees("#fraud .reason", "overspends")
	p.sees("#fraud", "3 of 3 light nodes")
	p.sees("#block .card-head", "invalid")
	p.sees("[data-chain=demo] .tile.invalid", "")
	p.sees("#acts [value=fraud]:disabled", "")
	p.sees("[data-chain=main] .chain-label", "honest")
}

func (p page) fitAPhone() {
	var overflow int
	p.do("narrowing the window", chromedp.EmulateViewport(375, 800),
		into(&overflow, "document.documentElement.scrollWidth - document.documentElement.clientWidth"), chromedp.ResetViewport())
	if overflow > 0 {
		p.Errorf("the page is %d pixels too wide for a phone", overflow)
	}
}

func (p page) seeNoMarkup() {
	p.Helper()
	var injected int
	if p.do("looking for markup", into(&injected, `document.querySelectorAll(".injected").length`)); injected > 0 {
		p.Errorf("names have become %d elements", injected)
	}
}

func kill(t *testing.T, dir, name string) {
	var listed struct {
		Nodes []struct {
			Name string
			PID  int
		}
	}
	data, err := os.ReadFile(filepath.Join(dir, "nodes.json"))
	if err == nil {
		err = json.Unmarshal(data, &listed)
	}
	for _, node := range listed.Nodes {
		if err == nil && node.Name == name && node.PID > 0 {
			err = syscall.Kill(node.PID, syscall.SIGKILL)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
}
