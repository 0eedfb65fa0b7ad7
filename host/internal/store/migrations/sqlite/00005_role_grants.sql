-- +goose Up

-- Roles that someone has given to an account. Who did, and when, is not known of those from earlier releases.
CREATE TABLE role_grants (
    env        TEXT   NOT NULL,
    account    TEXT   NOT NULL,
    role       TEXT   NOT NULL,
    granted_by TEXT   NOT NULL, -- as the audit log names an actor
    reason     TEXT   NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (env, account, role),
    FOREIGN KEY (env, account) REFERENCES accounts ON DELETE CASCADE
) WITHOUT ROWID;
CREATE INDEX role_grants_by_expiry ON role_grants (expires_at);

INSERT INTO role_grants (env, account, role, granted_by, reason, created_at, expires_at)
SELECT DISTINCT a.env, a.subject, granted.value, '', '', 0, 0
FROM accounts a, json_each(a.grants) AS granted;
ALTER TABLE accounts DROP COLUMN grants;

-- Empty, or 'gone' for a linked identity that its provider no longer knows or admits.
ALTER TABLE identities ADD COLUMN state TEXT NOT NULL DEFAULT '';
UPDATE identities SET state = 'gone' WHERE confirmed_at = 1;
