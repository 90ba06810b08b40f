package stamp

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
)

// The text is what a home holds, and must be read alike for good. It names the file
// that it is in, so it cannot be kept under testdata.
func TestStampOfVersion2(t *testing.T) {
	home := newHome(t)
	path := filepath.Join(home, "producer.stamp")
	check(t, os.WriteFile(path, nil, 0o600))
	self, key := must(identify(path)), must(identify(filepath.Join(home, "producer.key")))
	here := fmt.Sprint(self.inode, self.born)
	if self.born == 0 {
		here = fmt.Sprint(self.inode, key.inode, key.written)
	}
	text := `{"version":2,"place":"` + here + `","signed":["0x01` + strings.Repeat("00", 31) + `"],"shortened":true}` + "\n"
	check(t, os.WriteFile(path, []byte(text), 0o600))
	if got, want := must(Read(home)), (Stamp{InPlace: true, Signed: []chain.Hash{{1}}, Shortened: true}); !reflect.DeepEqual(got, want) {
		t.Errorf("it read %+v", got)
	}
}
