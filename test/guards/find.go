package main

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"path"
	"regexp"
	"slices"
	"strings"
)

// guard is one piece of code that can be switched off.
type guard struct {
	// number is its place among all guards, and what the switches know it by.
	number         int
	file, function string
	line           int
	// change says what switching it off does, such as "never !verdict.Pass".
	change string
	// source is the text of its function.
	source string
}

// name stays the same when lines move.
func (g guard) name() string { return g.function + ": " + g.change }

func (g guard) String() string { return fmt.Sprintf("%s:%d: %s", g.file, g.line, g.name()) }

var (
	// A branch that makes one of these calls is a check, which taking it more often cannot
	// weaken. A name that is missing here makes more guards, never fewer.
	restricts = regexp.MustCompile(`^(?i:refuse|overrule|join|and|ask.*|judge.*|raise|discard)$`)
	// permits names the tests that let data through when they hold.
	permits = regexp.MustCompile(`^(Pass|FlowsTo|IsLowest|Made)$`)
	// carriesOut names the calls that are the flow itself.
	carriesOut = regexp.MustCompile(`^(Send|Take|Flush)$`)
)

// finder finds the guards in one file, and puts a switch round each.
type finder struct {
	guards  []guard
	file    *token.File
	source  []byte
	imports []string
	// function is the name of the one being visited, and functionSource its text.
	function, functionSource string
	edits                    []edit
	// conditions has the boolean expressions that are dealt with.
	conditions map[ast.Expr]bool
}

type edit struct {
	from, to token.Pos
	text     string
}

// instrument adds a file's guards to known, and returns its source with their switches.
func instrument(name string, source []byte, known []guard) ([]byte, []guard, error) {
	files := token.NewFileSet()
	parsed, err := parser.ParseFile(files, name, source, parser.SkipObjectResolution)
	if err != nil {
		return nil, nil, err
	}
	f := &finder{guards: known, file: files.File(parsed.Pos()), source: source, conditions: map[ast.Expr]bool{}}
	for _, each := range parsed.Imports {
		f.imports = append(f.imports, path.Base(strings.Trim(each.Path.Value, `"`)))
	}
	ast.Inspect(parsed, f.visit)
	// The stable sort keeps an outer switch ahead of an inner one that starts with it.
	slices.SortStableFunc(f.edits, func(a, b edit) int { return cmp.Compare(a.from, b.from) })
	var out []byte
	done := 0
	for _, e := range f.edits {
		out = append(append(out, source[done:f.file.Offset(e.from)]...), e.text...)
		done = f.file.Offset(e.to)
	}
	return append(out, source[done:]...), f.guards, nil
}

func (f *finder) visit(node ast.Node) bool {
	switch node := node.(type) {
	case *ast.FuncDecl:
		f.functionSource = f.text(node)
		if f.function = node.Name.Name; node.Recv != nil {
			f.function = strings.TrimPrefix(f.text(node.Recv.List[0].Type), "*") + "." + f.function
		}
	case *ast.IfStmt:
		f.branch(node.Cond, node.Body)
	case *ast.SwitchStmt:
		for _, statement := range node.Body.List {
			if clause := statement.(*ast.CaseClause); node.Tag == nil {
				for _, condition := range clause.List {
					f.branch(condition, &ast.BlockStmt{List: clause.Body})
				}
			}
		}
	case *ast.BinaryExpr:
		if (node.Op == token.LAND || node.Op == token.LOR) && !f.conditions[node] {
			f.branch(node, &ast.BlockStmt{})
		}
	case *ast.UnaryExpr:
		if node.Op == token.NOT && !f.conditions[node] {
			f.branch(node, &ast.BlockStmt{})
		}
	case *ast.CallExpr:
		f.combination(node)
	case *ast.BlockStmt:
		f.steps(node.List)
	case *ast.CaseClause:
		f.steps(node.Body)
	}
	return true
}

// branch makes a guard of each reason to take a branch. Unless the branch is a check,
// it also makes one of each thing that it requires.
func (f *finder) branch(condition ast.Expr, body *ast.BlockStmt) {
	isCheck := calls(body, restricts)
	for _, reason := range f.operands(condition, token.LOR) {
		required := f.operands(reason, token.LAND)
		if !calls(body, carriesOut) || isCheck {
			f.wrap(reason, "never", "guardNever(%d, ", ")")
		}
		for _, each := range required {
			if !isCheck && (len(required) > 1 || permits.MatchString(lastName(each))) {
				f.wrap(each, "always", "guardAlways(%d, ", ")")
			}
		}
	}
}

// operands takes apart a chain of one operator.
func (f *finder) operands(e ast.Expr, operator token.Token) []ast.Expr {
	e = ast.Unparen(e)
	if chain, ok := e.(*ast.BinaryExpr); ok && chain.Op == operator {
		f.conditions[e] = true
		return append(f.operands(chain.X, operator), f.operands(chain.Y, operator)...)
	}
	if _, isNegation := e.(*ast.UnaryExpr); isNegation {
		f.conditions[e] = true
	}
	return []ast.Expr{e}
}

// combination makes a guard of each side of a join of labels, and of a further verdict.
func (f *finder) combination(call *ast.CallExpr) {
	method, ok := call.Fun.(*ast.SelectorExpr)
	if !ok || len(call.Args) != 1 || method.Sel.Name != "Join" && method.Sel.Name != "And" || slices.Contains(f.imports, f.text(method.X)) {
		return
	}
	number := f.add(method.X, "without")
	f.add(call.Args[0], "without")
	f.edits = append(f.edits,
		edit{call.Pos(), call.Pos(), fmt.Sprintf("guard%s(%d, ", method.Sel.Name, number)},
		edit{method.X.End(), call.Lparen + 1, ", "})
}

// steps makes a guard of each call that is made for its effect, such as a record.
func (f *finder) steps(statements []ast.Stmt) {
	for _, statement := range statements {
		if step, ok := statement.(*ast.ExprStmt); ok && !carriesOut.MatchString(lastName(step.X)) {
			f.wrap(step, "skip", "if guardNever(%d, true) { ", " }")
		}
	}
}

func (f *finder) wrap(node ast.Node, how, before, after string) {
	f.edits = append(f.edits, edit{node.Pos(), node.Pos(), fmt.Sprintf(before, f.add(node, how))}, edit{node.End(), node.End(), after})
}

func (f *finder) add(node ast.Node, how string) (number int) {
	number = len(f.guards)
	f.guards = append(f.guards, guard{number, f.file.Name(), f.function, f.file.Line(node.Pos()), how + " " + f.text(node), f.functionSource})
	return number
}

func (f *finder) text(node ast.Node) string {
	return oneLine(string(f.source[f.file.Offset(node.Pos()):f.file.Offset(node.End())]))
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

// lastName returns the field that an expression reads, or the function that it calls.
func lastName(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.CallExpr:
		return lastName(e.Fun)
	case *ast.SelectorExpr:
		return e.Sel.Name
	case *ast.Ident:
		return e.Name
	}
	return ""
}

func calls(body *ast.BlockStmt, names *regexp.Regexp) bool {
	for node := range ast.Preorder(body) {
		if call, ok := node.(*ast.CallExpr); ok && names.MatchString(lastName(call)) {
			return true
		}
	}
	return false
}
