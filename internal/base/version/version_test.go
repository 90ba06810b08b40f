package version

import "testing"

func TestStampNamesTheBuild(t *testing.T) {
	if got := String(); got != "devel" {
		t.Errorf("a test binary is %q", got)
	}
	stamped = "v1.2.3"
	t.Cleanup(func() { stamped = "" })
	if got := String(); got != "v1.2.3" {
		t.Errorf("a stamped one is %q", got)
	}
}
