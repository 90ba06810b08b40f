// Package stored holds the generated types of what a home keeps. Start at
// stored.proto; only package chaindb uses them.
package stored
