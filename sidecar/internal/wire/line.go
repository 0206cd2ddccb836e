package wire

import "bytes"

// parseLine parses a control line. The sizes are those of a message's body.
func (r *Reader) parseLine(f *Frame, line []byte) (headerSize, size int, err error) {
	if r.fromServer {
		return parseServerLine(f, line)
	}
	var args []byte
	switch {
	case hasVerb(line, "pub "):
		f.Op, args = Pub, line[len("pub "):]
	case hasVerb(line, "hpub "):
		f.Op, args = Pub, line[len("hpub "):]
	case hasVerb(line, "sub "):
		f.Op, args = Sub, line[len("sub "):]
	case hasVerb(line, "unsub "):
		f.Op, args = Unsub, line[len("unsub "):]
	case hasVerb(line, "connect"):
		f.Op, args = Connect, line[len("connect"):]
	case hasVerb(line, "ping"):
		f.Op = Ping
	case hasVerb(line, "pong"):
		f.Op = Pong
	default:
		return 0, 0, errUnknownOp
	}
	// A CONNECT does not go to the bus, so a lower limit there is no reason to refuse it.
	if (f.Op != Connect || len(args) > MaxControlLine) && !r.takesLine(len(args)) {
		return 0, 0, errLongLine
	}
	switch f.Op {
	case Pub:
		withHeader := line[0]|0x20 == 'h'
		if withHeader && !r.Headers {
			return 0, 0, errNoHeaders
		}
		return parseMessage(f, args, withHeader)
	case Sub, Unsub:
		return 0, 0, parseInterest(f, args)
	}
	f.Args = args
	return 0, 0, nil
}

func parseServerLine(f *Frame, line []byte) (headerSize, size int, err error) {
	switch {
	case hasVerb(line, "hmsg "):
		f.Op = Msg
		return parseMessage(f, line[len("hmsg "):], true)
	case hasVerb(line, "msg "):
		f.Op = Msg
		return parseMessage(f, line[len("msg "):], false)
	case hasVerb(line, "ping"):
		f.Op = Ping
	case hasVerb(line, "pong"):
		f.Op = Pong
	case hasVerb(line, "+ok"):
		f.Op = OK
	case hasVerb(line, "info "):
		f.Op, f.Args = Info, line[len("info "):]
	case hasVerb(line, "-err "):
		f.Op, f.Args = Err, bytes.Trim(line[len("-err "):], " '")
	default:
		return 0, 0, errUnknownOp
	}
	return 0, 0, nil
}

// hasVerb reports whether line starts with verb, in any case. A space in verb
// also stands for a tab.
func hasVerb(line []byte, verb string) bool {
	if len(line) < len(verb) {
		return false
	}
	for i := range len(verb) {
		got, want := line[i], verb[i]
		if got != want && (want < 'a' || got|0x20 != want) && (want != ' ' || got != '\t') {
			return false
		}
	}
	return true
}

// parseMessage reads "subject [sid] [reply] [header size] size".
func parseMessage(f *Frame, args []byte, withHeader bool) (headerSize, size int, err error) {
	args, size = cutSize(args)
	if withHeader {
		args, headerSize = cutSize(args)
	}
	f.Subject, args = cutField(args)
	if f.Op == Msg {
		f.SID, args = cutField(args)
	}
	f.Reply, args = cutField(args)
	if extra, _ := cutField(args); len(extra) > 0 || len(f.Subject) == 0 || headerSize < 0 || size < headerSize {
		return 0, 0, errArguments
	}
	return headerSize, size, nil
}

// parseInterest reads "subject [queue] sid" or "sid [max]". Here alone the
// server takes CR as a separator too.
func parseInterest(f *Frame, args []byte) error {
	fields := bytes.FieldsFunc(args, func(r rune) bool { return r == ' ' || r == '\t' || r == '\r' })
	switch {
	case f.Op == Sub && len(fields) == 2:
		f.Subject, f.Queue, f.SID = fields[0], nil, fields[1]
	case f.Op == Sub && len(fields) == 3:
		f.Subject, f.Queue, f.SID = fields[0], fields[1], fields[2]
	case f.Op == Unsub && len(fields) == 1:
		f.SID, f.Max = fields[0], 0
	case f.Op == Unsub && len(fields) == 2:
		f.SID, f.Max = fields[0], ParseSize(fields[1])
	default:
		return errArguments
	}
	return nil
}

func isSpace(b byte) bool { return b == ' ' || b == '\t' }

func cutField(args []byte) (field, rest []byte) {
	start := 0
	for start < len(args) && isSpace(args[start]) {
		start++
	}
	end := start
	for end < len(args) && (args[end] > ' ' || !isSpace(args[end])) {
		end++
	}
	return args[start:end], args[end:]
}

// cutSize takes the last field as a size, which is -1 if it is none.
func cutSize(args []byte) (rest []byte, size int) {
	end := len(args)
	for end > 0 && isSpace(args[end-1]) {
		end--
	}
	start := end
	for start > 0 && !isSpace(args[start-1]) {
		start--
	}
	return args[:start], ParseSize(args[start:end])
}

// ParseSize reads up to nine digits, as the server does, and gives -1 for anything else.
func ParseSize(digits []byte) int {
	if len(digits) == 0 || len(digits) > 9 {
		return -1
	}
	size := 0
	for _, digit := range digits {
		if digit < '0' || digit > '9' {
			return -1
		}
		size = size*10 + int(digit-'0')
	}
	return size
}

// HasControl reports whether text holds a byte that could end or split a line.
func HasControl(text []byte) bool {
	for _, b := range text {
		if b <= ' ' || b == 0x7f {
			return true
		}
	}
	return false
}
