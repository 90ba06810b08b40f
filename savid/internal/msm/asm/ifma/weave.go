package main

import "iter"

// pause marks a place where [weave] may turn to another task. Few registers should be in use there.
var pause = func() {}

// weave emits the instructions of independent tasks in turns.
//
// A product alone cannot keep the multipliers busy, as each column waits for its last term, and a
// processor looks too few instructions ahead to find the next product by itself.
func weave(tasks ...func()) {
	var waiting []func() (struct{}, bool)
	for _, task := range tasks {
		resume, _ := iter.Pull(func(yield func(struct{}) bool) {
			var own func()
			own = func() {
				yield(struct{}{})
				pause = own
			}
			pause = own
			task()
		})
		waiting = append(waiting, resume)
	}
	for len(waiting) > 0 {
		resume := waiting[0]
		waiting = waiting[1:]
		if _, more := resume(); more {
			waiting = append(waiting, resume)
		}
	}
	pause = func() {}
}
