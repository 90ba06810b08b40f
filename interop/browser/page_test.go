package browser

import (
	"context"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
)

func TestMain(m *testing.M) { binaries.Main(m) }

// patience bounds each step, on however slow a machine.
const patience = 2 * time.Minute

func findBrowser(t *testing.T) string {
	names := []string{"chromium", "chromium-browser", "google-chrome", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"}
	if chosen := os.Getenv("CHROMIUM"); chosen != "" {
		names = []string{chosen}
	}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatalf("this test needs Chromium, and found none of %q: install it (on Debian, 'apt-get install chromium'), or set CHROMIUM to its path", names)
	return ""
}

// page is a browser's tab. An exception or a breach of the page's security
// policy fails the test.
type page struct {
	*testing.T
	run func(steps ...chromedp.Action[chromedp.Void]) error
}

func openBrowser(t *testing.T) page {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(findBrowser(t)), chromedp.WindowSize(1360, 1000), chromedp.WSURLReadTimeout(patience), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")) // nothing leaves this machine
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox) // or it refuses to start
	}
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(release)
	tab, closeTab := chromedp.NewContext(allocator)
	if err := chromedp.Do(tab); err != nil {
		closeTab()
		t.Fatalf("start the browser: %v", err)
	}
	messages, read := chromedp.Console(tab), make(chan struct{})
	go func() {
		defer close(read)
		for message, err := range messages {
			if err != nil {
				return
			} else if message.Source != "network" { // a refused request is the page's to handle
				t.Errorf("the console says: %s", message)
			}
		}
	}()
	t.Cleanup(func() {
		_ = chromedp.Cancel(tab) // gracefully, so that it has let go of its profile
		closeTab()
		<-read
	})
	return page{t, func(steps ...chromedp.Action[chromedp.Void]) error {
		ctx, cancel := context.WithTimeout(tab, patience)
		defer cancel()
		return chromedp.Do(ctx, steps...)
	}}
}

func (p page) do(what string, steps ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	if err := p.run(steps...); err != nil {
		var text string
		_ = p.run(into(&text, "document.body.innerText")) // only to help whoever reads the failure
		p.Fatalf("%s: %v\nThe page says:\n%s", what, err, text)
	}
}

// into evaluates an expression, which may be a promise.
func into[T any](result *T, expression string) chromedp.Action[chromedp.Void] {
	return chromedp.Func(func(ctx context.Context, target *chromedp.Target) (err error) {
		*result, err = chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise)(ctx, target)
		return err
	})
}

// sees waits for a rendered element that matches the selector and holds the text.
func (p page) sees(selector, text string) {
	p.Helper()
	p.do("waiting for "+selector+" with "+text, chromedp.PollFunction[chromedp.Void](
		// An empty string arrives as undefined.
		`(selector, text = "") => [...document.querySelectorAll(selector)].some((e) => e.checkVisibility() && e.textContent.includes(text))`,
		chromedp.WithPollingArgs(selector, text), chromedp.WithPollingInterval(100*time.Millisecond), chromedp.WithPollingTimeout(0)))
}

// press activates an element from the keyboard, which cannot miss when the page shifts.
func (p page) press(selector string) {
	p.Helper()
	p.sees(selector+":not(:disabled)", "")
	p.do("pressing "+selector, chromedp.Focus(chromedp.CSS(selector)), chromedp.KeyEvent("\r"))
}
