package sidecar

import "github.com/sluice/sluice/sidecar/internal/session"

func NewSocketlessConn(s *Sidecar) *session.SocketlessConn { return session.NewSocketlessConn(s.host) }
