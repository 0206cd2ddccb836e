# Written by 'sluice policy helpers', for OPA's tools: sluice.yaml as data.sluice.config.
# regal ignore:directory-package-mismatch,file-length
package sluice

# regal ignore:rule-length
config := json.unmarshal(`{
	"api_prefixes": [],
	"levels": ["low","high"],
	"rank": {"high":1,"low":0},
	"services": {
		"records": {
			"clearance": {"level":"high","tags":[]},
			"holds": {"level":"high","tags":[]},
			"labelling": "floating",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		},
		"support": {
			"clearance": {"level":"high","tags":[]},
			"holds": {"level":"low","tags":[]},
			"labelling": "floating",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		}
	},
	"subjects": {
		"records.>": {
			"level": {"level":"high","tags":[]},
			"max": {"level":"low","tags":[]},
			"params": {},
			"returns": {"level":"low","tags":[]},
			"to": ""
		}
	},
	"tags": []
}`)
