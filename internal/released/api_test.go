//go:build compat

package released

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const module = "github.com/colonnade-da/colonnade"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func extracted(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	if err := Extract(dir); err != nil {
		t.Fatal(err)
	}
	return dir
}

// apidiff runs the version that go.mod pins, in a directory.
func apidiff(t *testing.T, dir string, args ...string) string {
	t.Helper()
	tool := strings.TrimSpace(string(must(run(exec.Command("go", "tool", "-n", "apidiff")))))
	command := exec.Command(tool, args...)
	// With these, the compiler's cache from building the commands serves here too.
	command.Dir, command.Env = dir, append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=-trimpath")
	output, err := run(command)
	if err != nil {
		t.Fatal(err)
	}
	return string(output)
}

// exports returns a file that describes the API of the module in a directory.
func exports(t *testing.T, dir string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "exports")
	apidiff(t, dir, "-m", "-w", file, module)
	return file
}

// breaks lists what could keep a program from compiling, outside internal packages.
func breaks(t *testing.T, before, after string) string {
	t.Helper()
	return apidiff(t, ".", "-m", "-incompatible", before, after)
}

func TestProgramsWrittenAgainstTheReleaseStillCompile(t *testing.T) {
	if found := breaks(t, exports(t, extracted(t)), exports(t, must(Root()))); found != "" {
		t.Errorf("since %.7s:\n%s", Commit, found)
	}
}

func TestBreaksAreFound(t *testing.T) {
	dir := extracted(t)
	before := exports(t, dir)
	changes := []struct{ file, old, new, report string }{
		{"node/config.go", "\tDefaultSampleBits = 30", "\tDefaultSampleBits = 31", "DefaultSampleBits: value changed"},
		{"api/client.go", "txs []ledger.Transaction)", "txs []ledger.Transaction, _ ...int)", "Transact: changed"},
		{"api/types.go", "type Account struct {", "type Account struct {\n\tHistory []uint64", "Account: old is comparable, new is not"},
	}
	for _, change := range changes {
		path := filepath.Join(dir, change.file)
		source := strings.ReplaceAll(string(must(os.ReadFile(path))), change.old, change.new)
		if err := os.WriteFile(path, []byte(source), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	found := breaks(t, before, exports(t, dir))
	for _, change := range changes {
		if !strings.Contains(found, change.report) {
			t.Errorf("%q is not among:\n%s", change.report, found)
		}
	}
}
