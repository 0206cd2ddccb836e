package cli

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// WithoutValue is a cobra flag error function. With too few or too many dashes, as
// in -password=secret, pflag's own error quotes the value.
func WithoutValue(_ *cobra.Command, err error) error {
	_, unknown := errors.AsType[*pflag.NotExistError](err)
	_, malformed := errors.AsType[*pflag.InvalidSyntaxError](err)
	if name, _, hasValue := strings.Cut(err.Error(), "="); hasValue && (unknown || malformed) {
		return errors.New(name)
	}
	return err
}
