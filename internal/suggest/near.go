package suggest

// IsNear reports whether name is one of known, or looks like a slip for one.
func IsNear(name string, known []string) bool {
	_, ok := nearest(name, known)
	return ok
}
