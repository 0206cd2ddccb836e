# stats knows every record, so all that it sends is high. One thing may go out
# as low: a bare count, large enough to point at nobody.
package sluice

smallest_group := 10

declassify := {"to": "low", "reason": "a daily count of at least 10"} if {
	input.service.name == "stats"
	input.subject == "stats.daily"

	# declassify releases the whole message, so leave no room for anything else.
	count(input.headers) == 0
	is_object(input.payload)
	object.keys(input.payload) == {"count"}
	is_number(input.payload.count)
	input.payload.count == round(input.payload.count)
	input.payload.count >= smallest_group
	input.payload.count < 1000000
}
