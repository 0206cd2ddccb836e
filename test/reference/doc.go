// Package reference holds a naive statement of who gets what, written from the manual
// over plain maps, and compares Sluice with it on random files and messages. The
// reference shares no code with Sluice. docs/contributing/paper.md describes the tests.
//
//	go test ./test/reference -seed 1000 -files 1000
package reference
