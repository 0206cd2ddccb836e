# support reads high data in office hours only. The hours are in data.yaml.
#
# A verdict that reads the clock is never cached, so the clock comes last: low
# messages and other services do not reach it.
package sluice

deny contains "support reads high data in office hours only" if {
	input.service.name == "support"
	input.action in {"deliver", "get", "stream"}
	not flows_to(input.label, "low")
	not office_is_open
}

office_is_open if {
	now := [time.now_ns(), data.office.zone]
	time.weekday(now) in data.office.days
	[hour, _, _] := time.clock(now)
	hour >= data.office.opens
	hour < data.office.closes
}
