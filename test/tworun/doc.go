// Package tworun tests the paper's theorem on bytes. It runs a random system twice,
// with different secrets, and requires that each low service is sent the same. It
// predicts no verdict, so it finds leaks on paths that no model describes.
// docs/contributing/paper.md says what it covers.
//
//	go test ./test/tworun -seed 100 -systems 500
package tworun
