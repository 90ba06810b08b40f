// Package blst holds the tests of BLS committees against blst, the library with
// which Ethereum's consensus clients sign.
package blst
