// Package trials holds only tests: whole networks in one process, on real
// sockets and stores, with peers that lie, stall and leave. Start at
// world_test.go.
package trials
