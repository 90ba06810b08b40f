package endtoend

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/api"
)

// The README's ports may be in use on a developer's machine, so others stand in.
func TestTheREADMEStartsThreeNodesByHand(t *testing.T) {
	t.Parallel()
	d, readme := newDesk(t), must(os.ReadFile("../../../README.md"))
	d.check(os.Symlink(bin, d.path("bin")))
	d.check(os.WriteFile(d.path("README.md"), readme, 0o644))
	_, section, _ := strings.Cut(string(readme), "\n## Sample from peers")
	section, _, _ = strings.Cut(section, "\n## ")
	for port := 7700; port <= 7702; port++ {
		section = strings.ReplaceAll(section, fmt.Sprint("127.0.0.1:", port), freeAddress())
	}
	terminals := regexp.MustCompile("(?s)```sh\n(.*?)\n```").FindAllStringSubmatch(section, -1)
	if len(terminals) != 4 {
		t.Fatalf("the section has %d terminals", len(terminals))
	}
	var light *process
	for _, terminal := range terminals[:3] {
		last := strings.LastIndex(terminal[1], "\n") + 1 // with exec, stopping the shell stops the node
		light = d.serve("sh", "-ec", terminal[1][:last]+"exec "+terminal[1][last:])
	}
	output := d.run("sh", "-ec", terminals[3][1])
	if !bytes.Equal(must(os.ReadFile(d.path("try/copy.md"))), readme) || !strings.Contains(output, "sent 100") || !strings.Contains(output, "is available") {
		t.Errorf("the copy differs, or the output is:\n%s", output)
	}
	d.reach(light.Client, "main", 1, api.Accepted)
}

// freeAddress stays below the ports that the system gives to outgoing
// connections, and that "testnet up" chooses from.
func freeAddress() string {
	for ; ; nextPort++ {
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", nextPort)); err == nil && listener.Close() == nil {
			nextPort++
			return listener.Addr().String()
		}
	}
}

var nextPort = 10000 + os.Getpid()%1000
