package config_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
)

func TestStreamsTakesNamesOnly(t *testing.T) {
	for list, valid := range map[string]bool{
		"[]": true, "ORDERS": true, "[KV_records, ORDERS.worker]": true,
		"[orders.>]": false, "['KV_*']": false, "[a.b.c]": false, "[a b]": false, "[ORDERS/worker]": false,
	} {
		faults := faultsOf(oneService + "    streams: " + list)
		if (faults == nil) != valid || !valid && !strings.Contains(faults.Error(), "not the name of a stream or consumer") {
			t.Errorf("%s: %v", list, faults)
		}
	}
}

func TestOnlyAnAbsentListOfStreamsAllowsAll(t *testing.T) {
	var absent config.StreamNames
	if one := (config.StreamNames{"A"}); !absent.Allows("A") || (config.StreamNames{}).Allows("A") || !one.Allows("A") || one.Allows("A.c") {
		t.Error("a list allows what it has, and no list everything")
	}
}
