package store

import (
	"context"
	"strings"
	"time"
)

const (
	analyzeEvery   = time.Second
	analyzeTimeout = time.Minute
)

// analyzeAsTablesGrow runs until ctx ends. PostgreSQL keeps a query's plan until the table is analysed, and
// a plan made for a nearly empty table reads every row. Autovacuum comes only once a minute, which in a young
// installation is long enough for a flood of sign-ins to slow every revocation.
func (p *postgres) analyzeAsTablesGrow(ctx context.Context) {
	for {
		select {
		case <-time.After(analyzeEvery):
			// A failure costs only speed, and polling reports an outage.
			_ = p.analyzeGrownTables(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// analyzeGrownTables analyses each table that has doubled since its last analysis. Only a table's owner may.
// Rows count as well as pages, since an analysis sees the pages of rows that are not yet committed, but not the rows.
func (p *postgres) analyzeGrownTables(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, analyzeTimeout)
	defer cancel()
	var grown string
	err := p.readers.QueryRowContext(ctx, `
		SELECT coalesce(string_agg(format('%s.%I', relnamespace::regnamespace, relname), ', '), '')
		FROM pg_class
		WHERE relnamespace = to_regnamespace($1) AND relname = ANY(string_to_array($2, ',')) AND pg_has_role(relowner, 'USAGE')
			AND (pg_relation_size(oid) / current_setting('block_size')::bigint > 2 * relpages::bigint
				OR pg_stat_get_live_tuples(oid) > 2 * reltuples + 100)`,
		p.schema, strings.Join(allTables(), ",")).Scan(&grown)
	if err != nil || grown == "" {
		return err
	}
	_, err = p.readers.ExecContext(ctx, "ANALYZE (SKIP_LOCKED) "+grown)
	return err
}
