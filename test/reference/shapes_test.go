package reference

// oneOfTwo is the shape [audit, order].
const oneOfTwo = "a list of values"

func conceals(shape string) bool { return shape == "hidden" || shape == "blank" }

// fits reports whether a scalar has a shape.
func fits(shape string, value any) bool {
	switch value := value.(type) {
	case string:
		return shape == "any" || shape == "text" || shape == oneOfTwo && (value == "audit" || value == "order")
	case float64:
		return shape == "any" || shape == "number"
	case bool:
		return shape == "any" || shape == "boolean"
	}
	return shape != oneOfTwo
}

func zeroOf(value any) any {
	switch value.(type) {
	case object:
		return object{}
	case []any:
		return []any{}
	case float64:
		return 0.0
	case bool:
		return false
	}
	return ""
}
