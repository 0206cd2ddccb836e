package syntax

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/suggest"
)

// FaultsOf gives OPA's errors the form of those in sluice.yaml. Any other error becomes a fault of the whole
// file.
func FaultsOf(file string, err error) config.Faults {
	if faults, ok := errors.AsType[config.Faults](err); ok {
		return faults
	}
	list, ok := err.(ast.Errors)               //nolint:errorlint // a wrapped list has been worded already
	if one, isOne := err.(*ast.Error); isOne { //nolint:errorlint // likewise
		list, ok = ast.Errors{one}, true
	}
	if !ok || len(list) == 0 {
		return Fault(file, err)
	}
	var faults config.Faults
	for _, problem := range list {
		entry := config.Fault{File: file, Cause: problem.Message}
		if problem.Location != nil && problem.Location.File != "" {
			entry.File, entry.Line = problem.Location.File, problem.Location.Row
		}
		switch details := problem.Details.(type) {
		case *ast.RefErrInvalidDetail:
			entry.Cause += refHint(details)
		case *ast.ParserErrorDetail:
			entry.Cause += fmt.Sprintf(", at %q", strings.TrimSpace(details.Line))
		case *ast.ArgErrDetail, *ast.UnificationErrDetail:
			entry.Cause += ": " + strings.Join(strings.Fields(strings.Join(details.Lines(), "; ")), " ")
		}
		faults = append(faults, entry)
	}
	return slices.Compact(faults)
}

func refHint(details *ast.RefErrInvalidDetail) string {
	name, ok := details.Ref[details.Pos].Value.(ast.String)
	if !ok || len(details.OneOf) == 0 {
		return ""
	}
	var known []string
	for _, value := range details.OneOf {
		if text, ok := value.(ast.String); ok {
			known = append(known, string(text))
		}
	}
	return ": " + suggest.Hint(string(name), known)
}

// Position is a place in a Rego file. The built-in rules are in "<built-in>/levels.rego".
type Position struct {
	File string `json:"file"`
	Line int    `json:"line"`
}

// String returns "file:line", or "" for the zero value.
func (p Position) String() string {
	if p.File == "" {
		return ""
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// PositionOf returns the zero value for a nil location.
func PositionOf(location *ast.Location) Position {
	if location == nil {
		return Position{}
	}
	return Position{location.File, location.Row}
}

// Finding words a fault at a place in a Rego file.
func Finding(at *ast.Location, format string, args ...any) config.Fault {
	position := PositionOf(at)
	return config.Fault{File: position.File, Line: position.Line, Cause: fmt.Sprintf(format, args...)}
}

// Fault makes an error the fault of a whole file.
func Fault(file string, cause error) config.Faults {
	return config.Faults{{File: file, Cause: cause.Error()}}
}
