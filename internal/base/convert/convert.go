// Package convert makes slices out of others. Start at [Each].
package convert

type integer interface{ ~int | ~uint32 }

// Ints converts chunk indices to or from the type that protobuf gives them.
func Ints[To, From integer](values []From) []To {
	return Each(values, func(value From) To { return To(value) })
}

// Count returns 0, 1, ..., n-1.
func Count(n int) []int {
	numbers := make([]int, n)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}

// Each returns what change makes of each value, or nil for none.
func Each[To, From any](values []From, change func(From) To) []To {
	if len(values) == 0 {
		return nil
	}
	changed := make([]To, len(values))
	for i, value := range values {
		changed[i] = change(value)
	}
	return changed
}
