package protofile

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"

	"github.com/bufbuild/protocompile/options"
	"github.com/bufbuild/protocompile/parser"
	"github.com/bufbuild/protocompile/reporter"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/sluice/sluice/internal/textfile"
)

// parse turns the text of a .proto file into a trimmed descriptor, with type names as they
// were written. lines has the line of each field that names a type. The syntax tree does
// not outlive the call, so only one is in memory at a time.
func (l *Loader) parse(path string, text []byte) (trimmed *descriptorpb.FileDescriptorProto, lines map[protoreflect.FullName]int, err error) {
	defer func() {
		// A mistake in a file must not end a sidecar that reloads it, even if the parser panics.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s cannot be parsed (%v): %s", path, cause, writeASet)
		}
	}()
	parsed, err := parseText(path, text)
	if err != nil {
		return nil, nil, err
	}
	whole := parsed.FileDescriptorProto()
	lines = map[protoreflect.FullName]int{}
	for name, message := range messagesOf(whole) {
		for _, field := range message.GetField() {
			if field.TypeName != nil {
				lines[name.Append(protoreflect.Name(field.GetName()))] = parsed.AST().NodeInfo(parsed.FieldNode(field)).Start().Line
				takeEnumDefault(field)
			}
		}
	}
	if err := interpretOptions(parsed); err != nil {
		return nil, nil, err
	}
	encoded, err := proto.Marshal(whole)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	trimmed = &descriptorpb.FileDescriptorProto{}
	return trimmed, lines, l.unmarshalTrimmed(encoded, trimmed)
}

// editionLine finds the edition after any comments. The parser cannot say it, since it stops at a later edition's new syntax.
var editionLine = regexp.MustCompile(`^(?:\s|//.*\n|/\*(?:[^*]|\*+[^*/])*\*+/)*edition\s*=\s*["'](\d{4})["']`)

func parseText(path string, text []byte) (parser.Result, error) {
	// A file in an old code page is parsed as it is, which works if only its comments show that.
	if decoded, err := textfile.Decode(text); err == nil {
		text = decoded
	}
	if found := editionLine.FindSubmatch(text); found != nil && string(found[1]) > "2023" {
		return nil, fmt.Errorf("%s is in edition %s, and a .proto file can be read only up to edition 2023: %s", path, found[1], writeASet)
	}
	if isTooDeep(text) {
		return nil, fmt.Errorf("%s has brackets nested more than %d deep: check that it is the right file", path, maxNesting)
	}
	handler := reporter.NewHandler(nil)
	tree, err := parser.Parse(path, bytes.NewReader(text), handler)
	if err != nil {
		return nil, err
	}
	return parser.ResultFromAST(tree, true, handler)
}

// isTooDeep counts the brackets outside comments and strings. The parser has no bound
// of its own, and takes gigabytes for one MiB of opening brackets.
func isTooDeep(text []byte) bool {
	for depth := 0; len(text) > 0; {
		first, rest := text[0], text[1:]
		switch {
		case bytes.HasPrefix(text, []byte("//")):
			_, rest, _ = bytes.Cut(rest, []byte("\n"))
		case bytes.HasPrefix(text, []byte("/*")):
			_, rest, _ = bytes.Cut(rest[1:], []byte("*/"))
		case first == '"' || first == '\'':
			end := 0
			for ; end < len(rest) && rest[end] != first; end++ {
				if rest[end] == '\\' {
					end++
				}
			}
			rest = rest[min(end+1, len(rest)):]
		case first == '{' || first == '[' || first == '<':
			if depth++; depth > maxNesting {
				return true
			}
		case first == '}' || first == ']' || first == '>':
			depth = max(depth-1, 0)
		}
		text = rest
	}
	return false
}

// takeEnumDefault moves the default of a field with a named type out of its
// options, where it could not be interpreted before the type is known.
func takeEnumDefault(field *descriptorpb.FieldDescriptorProto) {
	written := field.GetOptions().GetUninterpretedOption()
	for i, option := range written {
		if nameOf(option) == "default" && option.IdentifierValue != nil {
			field.DefaultValue = option.IdentifierValue
			field.Options.UninterpretedOption = slices.Delete(written, i, i+1)
			return
		}
	}
}

// nameOf returns the first part of an option's name, or "" for a custom option.
func nameOf(option *descriptorpb.UninterpretedOption) protoreflect.Name {
	if slices.ContainsFunc(option.GetName(), (*descriptorpb.UninterpretedOption_NamePart).GetIsExtension) {
		return ""
	}
	return protoreflect.Name(option.GetName()[0].GetNamePart())
}

// interpretOptions applies the options that decide how a message is read, and refuses a file in which one of
// those cannot be applied.
func interpretOptions(parsed parser.Result) error {
	whole := parsed.FileDescriptorProto()
	whole.Service, whole.Extension = nil, nil
	for _, message := range messagesOf(whole) {
		message.Extension = nil
	}
	// This passes over an option that it cannot apply, and leaves it in the descriptor.
	if _, err := options.InterpretUnlinkedOptions(parsed); err != nil {
		return err
	}
	if option := findUnapplied(whole.ProtoReflect()); option != nil {
		at := parsed.AST().NodeInfo(parsed.OptionNode(option)).Start()
		return fmt.Errorf("%s: the option %s cannot be applied: correct it, or %s", at, nameOf(option), writeASet)
	}
	return nil
}

// findUnapplied returns an option within part that matters and is still as it was written, or nil.
func findUnapplied(part protoreflect.Message) (found *descriptorpb.UninterpretedOption) {
	if option, ok := part.Interface().(*descriptorpb.UninterpretedOption); ok {
		if keptOptions[nameOf(option)] {
			return option
		}
		return nil
	}
	part.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case field.Message() == nil:
		case field.IsList():
			for i := 0; i < value.List().Len() && found == nil; i++ {
				found = findUnapplied(value.List().Get(i).Message())
			}
		default:
			found = findUnapplied(value.Message())
		}
		return found == nil
	})
	return found
}
