// Package pb holds the messages between a committee's clients and its members.
// Start at committee.proto; docs/committee.md says in which order they go.
package pb
