package builtin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
)

// StandInHeading starts each file of [StandIns].
const StandInHeading = "# Written by 'sluice policy helpers'"

// StandIns returns, by name, the files that give OPA's own tools what a sidecar provides.
func StandIns(system *config.System) (map[string][]byte, error) {
	document, err := ast.JSON(SystemDocument(system))
	if err != nil {
		return nil, err
	}
	text, err := foldedJSON(document, "")
	if err != nil {
		return nil, err
	}
	return map[string][]byte{
		"sluice_helpers.rego": []byte(StandInHeading + ", for OPA's tools. Sluice uses its own copy.\n#\n" + HelpersText),
		// The stand-in is parsed from JSON at run time, so that OPA's type checker knows no more of it than
		// of the real data. A backtick would end the raw string.
		"sluice_config_test.rego": fmt.Appendf(nil, configStandIn, strings.ReplaceAll(text, "`", `\u0060`)),
	}, nil
}

const configStandIn = StandInHeading + `, for OPA's tools: sluice.yaml as data.sluice.config.
# regal ignore:directory-package-mismatch,file-length
package sluice

# regal ignore:rule-length
config := json.unmarshal(` + "`%s`)\n"

// foldedJSON gives a line of its own to each value that fits on one.
func foldedJSON(value any, indent string) (string, error) {
	const width = 72
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil || line.Len() <= width {
		return strings.TrimSpace(line.String()), err
	}
	var items []string
	var errs []error
	add := func(prefix string, value any) {
		text, err := foldedJSON(value, indent+"\t")
		items, errs = append(items, indent+"\t"+prefix+text), append(errs, err)
	}
	switch value := value.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			name, err := foldedJSON(key, "")
			errs = append(errs, err)
			add(name+": ", value[key])
		}
		return "{\n" + strings.Join(items, ",\n") + "\n" + indent + "}", errors.Join(errs...)
	case []any:
		for _, element := range value {
			add("", element)
		}
		return "[\n" + strings.Join(items, ",\n") + "\n" + indent + "]", errors.Join(errs...)
	}
	return strings.TrimSpace(line.String()), nil
}
