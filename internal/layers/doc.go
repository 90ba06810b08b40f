// Package layers holds only a test: that packages import downwards, by the rows
// of docs/architecture.md.
package layers
