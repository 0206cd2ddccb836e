# Written by 'sluice policy helpers', for OPA's tools: sluice.yaml as data.sluice.config.
# regal ignore:directory-package-mismatch,file-length
package sluice

# regal ignore:rule-length
config := json.unmarshal(`{
	"api_prefixes": [],
	"levels": ["test","staging","production"],
	"rank": {"production":2,"staging":1,"test":0},
	"services": {
		"canary": {
			"clearance": {"level":"staging","tags":[]},
			"holds": {"level":"staging","tags":[]},
			"labelling": "floating",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		},
		"fuzzer": {
			"clearance": {"level":"test","tags":[]},
			"holds": {"level":"test","tags":[]},
			"labelling": "floating",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		},
		"shop": {
			"clearance": {"level":"production","tags":[]},
			"holds": {"level":"production","tags":[]},
			"labelling": "floating",
			"mode": "enforce",
			"show_labels": false,
			"wrapped": true
		}
	},
	"subjects": {
		"orders.>": {
			"level": {"level":"test","tags":[]},
			"max": {"level":"production","tags":[]},
			"params": {},
			"returns": {"level":"test","tags":[]},
			"to": ""
		}
	},
	"tags": []
}`)
