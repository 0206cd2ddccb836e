package main

import (
	"os"
	"syscall"
)

// passedSignals are those that a wrapped service is given.
var passedSignals = []os.Signal{os.Interrupt, syscall.SIGTERM}
