# A ticket with personal data in it reaches only services cleared for pii.
package sluice

classify contains "high+pii" if {
	subject_matches("tickets.>", input.subject)
	may_be_personal
}

personal_fields := {"ssn", "date_of_birth", "iban"}

personal_text := [`\b\d{3}-\d{2}-\d{4}\b`, `[\w.+-]+@[\w-]+\.\w+`]

# Many JSON decoders ignore the case of a key, so this does too.
may_be_personal if {
	walk(input.payload, [path, _])
	some key in path
	is_string(key)
	lower(key) in personal_fields
}

may_be_personal if {
	walk(input.payload, [_, value])
	is_string(value)
	some pattern in personal_text
	regex.match(pattern, value)
}

# What cannot be searched counts as personal.
may_be_personal if not input.payload
