// Package endtoend holds only tests: it builds the commands and uses them as
// people do, kill -9 included. Start at process_test.go.
package endtoend
