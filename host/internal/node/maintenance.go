package node

import (
	"context"
	"encoding/hex"
	"time"

	"github.com/foyer-auth/foyer/host/internal/audit"
	"github.com/foyer-auth/foyer/host/internal/live"
)

const (
	sweepEvery = time.Minute
	// The audit logs are maintained at every tenth sweep.
	sweepsPerAudit = 10
)

func (s *Server) startMaintenance() {
	round := 0
	s.tasks.repeat(sweepEvery, func(ctx context.Context) {
		s.Maintain(ctx, round%sweepsPerAudit == 0)
		round++
	})
}

// Maintain deletes what has expired. With auditLogs, it also prunes those and logs their heads.
func (s *Server) Maintain(ctx context.Context, auditLogs bool) {
	if s.Credentials.DatabaseError() != nil {
		return
	}
	now, ok := s.trustedTime(ctx)
	if !ok {
		return
	}
	if _, err := s.Store.Sweep(ctx, now); err != nil && ctx.Err() == nil {
		s.logger.Warn("cannot delete expired rows", "error", err)
	}
	s.Issuer.ReviewSessions(ctx)
	if !auditLogs {
		return
	}
	snapshot := s.Live.Current()
	envs, err := s.Live.RemovedEnvs(ctx)
	if err != nil && ctx.Err() == nil {
		s.logger.Warn("cannot look for data of removed environments", "error", err)
	}
	for _, env := range snapshot.Envs {
		s.recordAuthorities(ctx, env) // in case that failed at the start or at a reload
		envs = append(envs, env)
	}
	heads := make(map[string]int64, len(envs))
	for _, env := range envs {
		if err := s.maintainAudit(ctx, env, now, snapshot.Config.Audit.Retention); err != nil && ctx.Err() == nil {
			s.logger.Error("cannot prune the audit log", "env", env.Name, "error", err)
		}
		heads[env.Name] = s.auditHeads[env.Name]
	}
	s.auditHeads = heads
}

// trustedTime returns the time that deletion goes by, or false after it has logged an error.
func (s *Server) trustedTime(ctx context.Context) (time.Time, bool) {
	trusted, err := s.Store.TrustedTime(ctx)
	if err != nil {
		if ctx.Err() == nil {
			s.logger.Warn("cannot record the current time in the database", "error", err)
		}
		return time.Time{}, false
	}
	ahead := s.Store.Clock()().Sub(trusted).Truncate(time.Minute)
	if ahead > 0 && !s.clockDistrusted {
		s.logger.Warn("the clock jumped forward, or Foyer was stopped; rows that expired in that gap are deleted a day later",
			"gap", ahead)
	}
	s.clockDistrusted = ahead > 0
	return trusted, true
}

func (s *Server) maintainAudit(ctx context.Context, env *live.Env, now time.Time, retention time.Duration) error {
	head, err := s.Store.Read(ctx, env.Name).LastEvent()
	if err != nil {
		return err
	}
	// The chain cannot show that its newest events were deleted, so its head goes to the server's log.
	if head.Seq != s.auditHeads[env.Name] {
		s.auditHeads[env.Name] = head.Seq
		s.logger.Info("audit head", "env", env.Name, "head", head.Seq, "hash", hex.EncodeToString(head.MAC))
	}
	if retention == 0 {
		return nil
	}
	return audit.Prune(ctx, s.Store, env, now.Add(-retention))
}
