// Package trials holds only tests: whole networks in one process, with peers that
// lie, stall and leave. Most run in virtual time, and some on real sockets and
// disks. Start at world_test.go.
package trials
