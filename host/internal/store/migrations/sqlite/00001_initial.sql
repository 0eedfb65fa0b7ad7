-- Times are milliseconds since 1970, and 0 means never.

-- +goose Up

-- Each environment's root key, wrapped by the master secret. The row with an
-- empty name lets a node with the wrong secret be refused before it writes.
CREATE TABLE root_keys (
    env     TEXT NOT NULL PRIMARY KEY,
    wrapped BLOB NOT NULL
) WITHOUT ROWID;

CREATE TABLE accounts (
    env             TEXT    NOT NULL,
    subject         TEXT    NOT NULL,
    disabled        BOOLEAN NOT NULL,
    suspended       BOOLEAN NOT NULL,
    external_id     TEXT    NOT NULL,
    grants          TEXT    NOT NULL, -- a JSON list of roles
    created_at      BIGINT  NOT NULL,
    last_sign_in_at BIGINT  NOT NULL,
    PRIMARY KEY (env, subject)
) WITHOUT ROWID;

CREATE TABLE identities (
    env          TEXT   NOT NULL,
    subject      TEXT   NOT NULL,
    account      TEXT   NOT NULL,
    provider     TEXT   NOT NULL,
    authority    TEXT   NOT NULL,
    profile      TEXT   NOT NULL, -- a JSON object
    search       TEXT   NOT NULL, -- subject, names and email, in lower case
    created_at   BIGINT NOT NULL,
    confirmed_at BIGINT NOT NULL,
    PRIMARY KEY (env, subject),
    FOREIGN KEY (env, account) REFERENCES accounts ON DELETE CASCADE
) WITHOUT ROWID;
CREATE INDEX identities_by_account ON identities (env, account, search);

CREATE TABLE logins (
    env              TEXT   NOT NULL,
    id               TEXT   NOT NULL,
    hash             BLOB   NOT NULL, -- SHA-256 of the cookie
    identity         TEXT   NOT NULL,
    idp_session      TEXT   NOT NULL, -- provider:session, or empty
    address          TEXT   NOT NULL,
    user_agent       TEXT   NOT NULL,
    created_at       BIGINT NOT NULL,
    expires_at       BIGINT NOT NULL,
    used_at          BIGINT NOT NULL,
    refreshed_at     BIGINT NOT NULL,
    refreshed_config TEXT   NOT NULL,
    refresh_lease    BIGINT NOT NULL,
    private          BLOB   NOT NULL, -- the plugin's bytes, encrypted
    PRIMARY KEY (env, id),
    FOREIGN KEY (env, identity) REFERENCES identities ON DELETE CASCADE
);
CREATE INDEX logins_by_identity ON logins (env, identity);
CREATE INDEX logins_by_idp_session ON logins (env, idp_session) WHERE idp_session <> '';
CREATE INDEX logins_by_expiry ON logins (expires_at);

CREATE TABLE tokens (
    env              TEXT    NOT NULL,
    id               TEXT    NOT NULL,
    hash             BLOB    NOT NULL, -- SHA-256 of the token
    identity         TEXT    NOT NULL,
    name             TEXT    NOT NULL,
    scopes           TEXT    NOT NULL, -- a JSON list
    service          BOOLEAN NOT NULL,
    parent           TEXT    NOT NULL, -- the id of the token that made it, or empty
    created_at       BIGINT  NOT NULL,
    expires_at       BIGINT  NOT NULL,
    used_at          BIGINT  NOT NULL,
    refreshed_at     BIGINT  NOT NULL,
    refreshed_config TEXT    NOT NULL,
    refresh_lease    BIGINT  NOT NULL,
    PRIMARY KEY (env, id),
    FOREIGN KEY (env, identity) REFERENCES identities ON DELETE CASCADE
);
CREATE INDEX tokens_by_identity ON tokens (env, identity);
CREATE INDEX tokens_by_parent ON tokens (env, parent, id) WHERE parent <> '';
CREATE INDEX tokens_by_expiry ON tokens (expires_at);

-- Values by key: plugins' storage, used states and hand-off codes, open questions.
CREATE TABLE entries (
    env        TEXT   NOT NULL,
    space      TEXT   NOT NULL,
    key        TEXT   NOT NULL,
    expires_at BIGINT NOT NULL,
    value      BLOB   NOT NULL, -- encrypted
    PRIMARY KEY (env, space, key)
) WITHOUT ROWID;
CREATE INDEX entries_by_expiry ON entries (expires_at);

CREATE TABLE throttles (
    env        TEXT   NOT NULL,
    key        TEXT   NOT NULL,
    attempts   BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (env, key)
) WITHOUT ROWID;
CREATE INDEX throttles_by_expiry ON throttles (expires_at);

CREATE TABLE audit (
    env       TEXT   NOT NULL,
    seq       BIGINT NOT NULL,
    at        BIGINT NOT NULL,
    action    TEXT   NOT NULL,
    actor     TEXT   NOT NULL,
    subject   TEXT   NOT NULL,
    detail    TEXT   NOT NULL,
    address   TEXT   NOT NULL,
    reference TEXT   NOT NULL,
    mac       BLOB   NOT NULL,
    PRIMARY KEY (env, seq)
) WITHOUT ROWID;
CREATE INDEX audit_by_subject ON audit (env, subject, seq);

-- Accounts whose cached logins and tokens every node must read again.
CREATE TABLE changes (
    seq     BIGINT NOT NULL PRIMARY KEY,
    at      BIGINT NOT NULL,
    account TEXT   NOT NULL
) WITHOUT ROWID;
INSERT INTO changes (seq, at, account) VALUES (0, 0, '');
