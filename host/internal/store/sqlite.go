package store

import (
	"context"
	"database/sql"
	"errors"
	"os"
	"sync"
	"time"
)

const (
	sqliteReaders = 4
	// dbTimeout bounds the wait for the database, so that an outage is a prompt 503.
	dbTimeout = 5 * time.Second
)

// errBusy means that the wait for a connection ran out.
var errBusy = errors.New("too many queries are waiting")

// sqlite keeps one connection for writing, since SQLite has one writer, and a
// few for reading, which WAL mode never blocks.
type sqlite struct {
	pool    *sql.DB
	reader  *prepared
	reading chan struct{}
	// writer is nil if the database is only read.
	writer *writer
	// tempDir, if set, holds the database, and is removed with it.
	tempDir string
}

// read bounds the wait for a connection, but not the query. One that can be cancelled starts two
// goroutines, and a flood of them keeps the scheduler from serving anyone else.
func (s *sqlite) read(ctx context.Context, do func(context.Context, runner) error) error {
	if err := sendWithTimeout(ctx, s.reading, struct{}{}); err != nil {
		return err
	}
	defer func() { <-s.reading }()
	return do(context.Background(), s.reader)
}

func (s *sqlite) write(ctx context.Context, _ bool, do func(context.Context, runner) error) error {
	return s.writer.submit(ctx, do)
}

func (*sqlite) dialect() *dialect { return &dialect{} }

func (*sqlite) commitRecording(context.Context, *recording) error { return errors.ErrUnsupported }

func (*sqlite) watchChanges(context.Context, func()) {}

func (s *sqlite) close() error {
	s.reader.close()
	var err error
	if s.writer != nil {
		err = s.writer.close()
	}
	return errors.Join(err, s.pool.Close(), os.RemoveAll(s.tempDir))
}

// sendWithTimeout sends to a channel, and gives up after dbTimeout.
func sendWithTimeout[T any](ctx context.Context, to chan<- T, value T) error {
	select {
	case to <- value:
		return nil
	default:
	}
	select {
	case to <- value:
		return nil
	case <-time.After(dbTimeout):
		return errBusy
	case <-ctx.Done():
		return ctx.Err()
	}
}

// prepared parses each statement once. Parsing costs more than running.
type prepared struct {
	prepare    func(context.Context, string) (*sql.Stmt, error)
	mu         sync.Mutex
	statements map[string]*sql.Stmt
}

func (p *prepared) statement(ctx context.Context, query string) (*sql.Stmt, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if stmt := p.statements[query]; stmt != nil {
		return stmt, nil
	}
	stmt, err := p.prepare(ctx, query)
	if err != nil {
		return nil, err
	}
	if p.statements == nil {
		p.statements = map[string]*sql.Stmt{}
	}
	p.statements[query] = stmt
	return stmt, nil
}

func (p *prepared) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	stmt, err := p.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return stmt.ExecContext(ctx, args...)
}

func (p *prepared) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	stmt, err := p.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return stmt.QueryContext(ctx, args...)
}

func (p *prepared) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, stmt := range p.statements {
		_ = stmt.Close()
	}
}
