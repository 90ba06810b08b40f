// Package browser tests the dashboard of "testnet up" in headless Chromium. It
// takes the browser from PATH, or from the environment variable CHROMIUM.
package browser
