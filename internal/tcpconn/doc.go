// Package tcpconn is a TCP connection with less latency for a message that arrives while the process is idle.
//
// In an idle Go process each ordinary system call first wakes the runtime's monitor thread, in
// case the call blocks. On a small machine that costs more than all of a sidecar's own work on a
// request. A socket's calls cannot block, so on Linux the short ones are made without telling the
// runtime. The monitor also preempts goroutines, so a busy connection still wakes it, as does
// the garbage collection that any long evaluation of a policy causes.
package tcpconn
