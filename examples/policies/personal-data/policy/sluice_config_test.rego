# Written by 'sluice policy helpers', for OPA's tools: sluice.yaml as data.sluice.config.
# regal ignore:directory-package-mismatch,file-length
package sluice

# regal ignore:rule-length
config := json.unmarshal(`{
	"api_prefixes": [],
	"levels": ["low","high"],
	"rank": {"high":1,"low":0},
	"services": {
		"agent": {
			"clearance": {"level":"high","tags":["pii"]},
			"holds": {"level":"low","tags":[]},
			"labelling": "floating",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		},
		"analytics": {
			"clearance": {"level":"low","tags":[]},
			"holds": {"level":"low","tags":[]},
			"labelling": "floating",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		},
		"helpdesk": {
			"clearance": {"level":"high","tags":["pii"]},
			"holds": {"level":"low","tags":[]},
			"labelling": "declared",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		}
	},
	"subjects": {
		"tickets.>": {
			"level": {"level":"low","tags":[]},
			"max": {"level":"high","tags":["pii"]},
			"params": {},
			"returns": {"level":"low","tags":[]},
			"to": ""
		}
	},
	"tags": ["pii"]
}`)
