module github.com/colonnade-da/colonnade/interop

go 1.26.8

require (
	github.com/colonnade-da/colonnade v0.0.0
	github.com/ethereum/c-kzg-4844/v2 v2.1.8
)

require (
	github.com/bits-and-blooms/bitset v1.25.0 // indirect
	github.com/chromedp/cdproto v0.160.1 // indirect
	github.com/chromedp/chromedp v0.24.0 // indirect
	github.com/consensys/gnark-crypto v0.22.0 // indirect
	github.com/crate-crypto/go-eth-kzg v1.5.0 // indirect
	github.com/go-json-experiment/json v0.0.0-20260213210345-44df1a37e875 // indirect
	github.com/supranational/blst v0.3.16 // indirect
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/sys v0.51.0 // indirect
)

replace github.com/colonnade-da/colonnade => ../
