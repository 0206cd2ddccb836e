# Rules of your own. They come on top of the built-in level rules.
package sluice

deny contains "a password must not be sent as news" if {
	input.action == "publish"
	startswith(input.subject, "news.")
	input.payload.password
}
