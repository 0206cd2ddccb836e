package view_test

import "testing"

func TestNeverReleaseSearchesAWrappedBodyThatCannotBeRead(t *testing.T) {
	for body, want := range map[string]string{`«to ann@example.org»`: `[withheld]`, `«to Ann»`: `«to Ann»`} {
		viewCase{subject: `format: base64+json`, releases: `body: any`, body: enveloped(body), want: "low " + enveloped(want)}.run(t)
	}
	// A wrapping can hold text of its own, as gzip does in a comment.
	const comment = "\x1f\x8b\x08\x10\x00\x00\x00\x00\x00\xff ann@example.org\x00\x03\x00\x00\x00\x00\x00\x00\x00\x00\x00"
	viewCase{subject: `format: gzip+json`, releases: `body: any`, body: comment, want: `low [withheld]`}.run(t)
}
