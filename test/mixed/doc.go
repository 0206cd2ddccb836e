// Package mixed runs the sidecars of the last release side by side with those of this
// checkout, as a rolling upgrade does. It builds the release from git's history.
package mixed
