package convert

import (
	"slices"
	"strconv"
	"testing"
)

func TestConversionsKeepTheOrder(t *testing.T) {
	if got := Each(Count(3), strconv.Itoa); !slices.Equal(got, []string{"0", "1", "2"}) {
		t.Errorf("got %q", got)
	}
	wire := []uint32{1<<32 - 1, 0, 7}
	if got := Ints[int](wire); !slices.Equal(got, []int{1<<32 - 1, 0, 7}) || !slices.Equal(Ints[uint32](got), wire) {
		t.Errorf("got %v", got)
	}
}

func TestNoValuesGiveNil(t *testing.T) {
	if got := Each(Count(0), strconv.Itoa); got != nil {
		t.Errorf("got %#v", got)
	}
}
