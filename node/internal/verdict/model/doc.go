// Package model tests the rules of package verdict on a made-up network. It has
// only test files.
//
// A schedule is a few nodes and the events that befall them. The model plays it
// in ticks, and calls the rules as a real node does. It judges the outcome by
// what really happened, and never by the rules' own state. A schedule that fails
// is shrunk and printed. Saved under testdata, it is played in every run.
//
//	schedule_test.go  schedules, and their text
//	generate_test.go  the schedule of a seed
//	world_test.go     time, links, events and the producer's blocks
//	node_test.go      an honest node's records, and its calls to the rules
//	status_test.go    what honest nodes and liars tell each other
//	truth_test.go     what really befell each node
//	safety_test.go    the properties S1 to S5
//	liveness_test.go  the properties L1 to L3
//	faults_test.go    wrong rules, which the model must find
//
// COLONNADE_SCHEDULES sets how many seeds are played, and COLONNADE_SEED the
// first. With COLONNADE_TRACE=1 and -v, the schedules under testdata print what
// each node does.
package model
