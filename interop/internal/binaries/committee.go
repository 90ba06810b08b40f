package binaries

import (
	"path/filepath"
	"strconv"
	"testing"
)

// A Committee is what "savid init" makes, with every member running.
type Committee struct {
	File, DisperserKey string
	Members            []*Process
}

// StartCommittee returns once all members answer. The flags go to "savid init".
func StartCommittee(t *testing.T, members, faults int, flags ...string) Committee {
	t.Helper()
	home := t.TempDir()
	Run(t, "savid", append([]string{"init", "--dir", home, "--members", strconv.Itoa(members), "--faults", strconv.Itoa(faults)}, flags...)...)
	c := Committee{File: filepath.Join(home, "committee.json"), DisperserKey: filepath.Join(home, "disperser.key")}
	for m := range members {
		c.Members = append(c.Members, Start(t, "savid", "serve", "--home", filepath.Join(home, "member-"+strconv.Itoa(m)), "--committee", c.File))
	}
	for _, member := range c.Members {
		member.Await(t, " listens on ")
	}
	return c
}
