// Package mixed runs the sidecars of each release side by side with those of this
// checkout, as a rolling upgrade does. It builds the releases from git's history.
package mixed
