package sidecar

import "github.com/sluice/sluice/sidecar/internal/session"

func NewTabletop(s *Sidecar) *session.Tabletop { return session.NewTabletop(s.host) }
