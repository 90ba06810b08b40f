//go:build compat

package endtoend

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

func (d mixedDesk) savid(r release, command string, args ...string) string {
	d.Helper()
	return d.run(slices.Concat([]string{r.program("savid"), command, "--committee", "demo/committee.json"}, args)...)
}

func (d mixedDesk) member(r release, number int) *process {
	d.Helper()
	p := d.spawn(r.program("savid"), "serve", "--committee", "demo/committee.json", "--home", fmt.Sprint("demo/member-", number))
	d.printed(p, "member")
	return p
}

func TestCompatCommitteeOfBothReleases(t *testing.T) {
	d := newMixedDesk(t)
	d.run(oldRelease.program("savid"), "init", "--dir", "demo", "--members", "4", "--faults", "1")
	members := []*process{d.member(oldRelease, 0), d.member(oldRelease, 1), d.member(newRelease, 2), d.member(newRelease, 3)}
	content := strings.Repeat(rand.Text(), 5000)
	d.check(os.WriteFile(d.path("data"), []byte(content), 0o644))

	var certificates []string
	for _, client := range releases {
		for _, blind := range []bool{false, true} {
			certificate := fmt.Sprintf("%s-%t.cert", client, blind)
			var dispersed struct{ Receipts int }
			d.check(json.Unmarshal([]byte(d.savid(client, "disperse", "--json", "--key", "demo/disperser.key", "--timeout", patience.String(),
				"--grace", patience.String(), fmt.Sprint("--blind=", blind), "--out", certificate, "data")), &dispersed))
			if d.savid(client.other(), "verify", certificate); dispersed.Receipts != len(members) {
				t.Errorf("%s has %d receipts", certificate, dispersed.Receipts)
			}
			certificates = append(certificates, certificate)
		}
	}
	// It takes two members, so each time both that are up must serve.
	retrieve := func(from string) {
		t.Helper()
		for _, client := range releases {
			for _, certificate := range certificates {
				if d.savid(client, "retrieve", "--key", "demo/disperser.key", "--out", "-", certificate) != content {
					t.Errorf("the %s client got other data for %s from %s", client, certificate, from)
				}
			}
		}
	}
	replace := func(r release, numbers ...int) {
		t.Helper()
		for _, p := range members {
			d.interrupt(p)
		}
		members = nil
		for _, number := range numbers {
			members = append(members, d.member(r, number))
		}
	}
	replace(oldRelease, 0, 1)
	retrieve("old members")
	replace(newRelease, 2, 3)
	retrieve("new members")
	replace(newRelease, 0, 1)
	retrieve("new members with old homes")
}
