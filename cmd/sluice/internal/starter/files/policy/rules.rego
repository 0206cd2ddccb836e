# Rules of your own. They come on top of the built-in level rules.
# regal ignore:directory-package-mismatch
package sluice

# METADATA
# description: Each reason blocks the message, and goes to the audit log.
# entrypoint: true
deny contains "a credential must not be sent as news" if {
	input.action == "publish"
	subject_matches("news.>", input.subject)
	input.headers.authorization
}
