# Written by 'sluice policy helpers', for OPA's tools: sluice.yaml as data.sluice.config.
# regal ignore:directory-package-mismatch,file-length
package sluice

# regal ignore:rule-length
config := json.unmarshal(`{
	"api_prefixes": [],
	"levels": ["low","high"],
	"rank": {"high":1,"low":0},
	"services": {
		"acme-worker": {
			"clearance": {"level":"low","tags":["acme"]},
			"holds": {"level":"low","tags":[]},
			"labelling": "floating",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		},
		"checkout": {
			"clearance": {"level":"low","tags":["acme","globex"]},
			"holds": {"level":"low","tags":[]},
			"labelling": "declared",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		},
		"globex-worker": {
			"clearance": {"level":"low","tags":["globex"]},
			"holds": {"level":"low","tags":[]},
			"labelling": "floating",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		}
	},
	"subjects": {
		"orders.created": {
			"level": {"level":"low","tags":[]},
			"max": {"level":"low","tags":["acme","globex"]},
			"params": {},
			"returns": {"level":"low","tags":[]},
			"to": ""
		}
	},
	"tags": ["acme","globex"]
}`)
