-- The SQLite migration of the same number describes the tables.

-- +goose Up

CREATE TABLE role_grants (
    env        label  NOT NULL,
    account    label  NOT NULL,
    role       label  NOT NULL,
    granted_by TEXT   NOT NULL,
    reason     TEXT   NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (env, account, role),
    FOREIGN KEY (env, account) REFERENCES accounts ON DELETE CASCADE
);
CREATE INDEX role_grants_by_expiry ON role_grants (expires_at);

INSERT INTO role_grants (env, account, role, granted_by, reason, created_at, expires_at)
SELECT DISTINCT a.env, a.subject, granted.role, '', '', 0, 0
FROM accounts a, json_array_elements_text(CAST(a.grants AS json)) AS granted (role);
ALTER TABLE accounts DROP COLUMN grants;

ALTER TABLE identities ADD COLUMN state TEXT NOT NULL DEFAULT '';
UPDATE identities SET state = 'gone' WHERE confirmed_at = 1;
