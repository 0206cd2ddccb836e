package config

import (
	"fmt"
	"strings"
)

// Fault is one thing wrong with a file. Line is 0 when it concerns the whole file.
type Fault struct {
	File  string `json:"file"`
	Line  int    `json:"line"`
	Cause string `json:"cause"`
}

func (f Fault) String() string {
	if f.Line == 0 {
		return f.File + ": " + f.Cause
	}
	return fmt.Sprintf("%s:%d: %s", f.File, f.Line, f.Cause)
}

// Faults is all that is wrong with a file, in line order.
type Faults []Fault

func (f Faults) Error() string {
	if len(f) == 1 {
		return f[0].String()
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%d faults in the configuration:", len(f))
	for _, fault := range f {
		text.WriteString("\n" + fault.String())
	}
	return text.String()
}
