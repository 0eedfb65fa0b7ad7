-- The SQLite migration of the same number describes the tables.

-- +goose Up

-- Keys sort by their bytes, as in SQLite, whatever the database's locale.
CREATE DOMAIN label AS TEXT COLLATE "C";

-- Transactions lock this row, and so run one at a time, as in SQLite.
CREATE TABLE write_lock (id BIGINT NOT NULL PRIMARY KEY);
INSERT INTO write_lock (id) VALUES (1);

CREATE TABLE root_keys (
    env     label NOT NULL PRIMARY KEY,
    wrapped BYTEA NOT NULL
);

CREATE TABLE accounts (
    env             label   NOT NULL,
    subject         label   NOT NULL,
    disabled        BOOLEAN NOT NULL,
    suspended       BOOLEAN NOT NULL,
    external_id     TEXT    NOT NULL,
    grants          TEXT    NOT NULL,
    created_at      BIGINT  NOT NULL,
    last_sign_in_at BIGINT  NOT NULL,
    PRIMARY KEY (env, subject)
);

CREATE TABLE identities (
    env          label  NOT NULL,
    subject      label  NOT NULL,
    account      label  NOT NULL,
    provider     label  NOT NULL,
    authority    TEXT   NOT NULL,
    profile      TEXT   NOT NULL,
    search       TEXT   NOT NULL,
    created_at   BIGINT NOT NULL,
    confirmed_at BIGINT NOT NULL,
    PRIMARY KEY (env, subject),
    FOREIGN KEY (env, account) REFERENCES accounts ON DELETE CASCADE
);
CREATE INDEX identities_by_account ON identities (env, account, search);

CREATE TABLE logins (
    env              label  NOT NULL,
    id               label  NOT NULL,
    hash             BYTEA  NOT NULL,
    identity         label  NOT NULL,
    idp_session      label  NOT NULL,
    address          TEXT   NOT NULL,
    user_agent       TEXT   NOT NULL,
    created_at       BIGINT NOT NULL,
    expires_at       BIGINT NOT NULL,
    used_at          BIGINT NOT NULL,
    refreshed_at     BIGINT NOT NULL,
    refreshed_config TEXT   NOT NULL,
    refresh_lease    BIGINT NOT NULL,
    private          BYTEA  NOT NULL,
    PRIMARY KEY (env, id),
    FOREIGN KEY (env, identity) REFERENCES identities ON DELETE CASCADE
);
CREATE INDEX logins_by_identity ON logins (env, identity);
CREATE INDEX logins_by_idp_session ON logins (env, idp_session) WHERE idp_session <> '';
CREATE INDEX logins_by_expiry ON logins (expires_at);

CREATE TABLE tokens (
    env              label   NOT NULL,
    id               label   NOT NULL,
    hash             BYTEA   NOT NULL,
    identity         label   NOT NULL,
    name             TEXT    NOT NULL,
    scopes           TEXT    NOT NULL,
    service          BOOLEAN NOT NULL,
    parent           label   NOT NULL,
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

CREATE TABLE entries (
    env        label  NOT NULL,
    space      label  NOT NULL,
    key        label  NOT NULL,
    expires_at BIGINT NOT NULL,
    value      BYTEA  NOT NULL,
    PRIMARY KEY (env, space, key)
);
CREATE INDEX entries_by_expiry ON entries (expires_at);

CREATE TABLE throttles (
    env        label  NOT NULL,
    key        label  NOT NULL,
    attempts   BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (env, key)
);
CREATE INDEX throttles_by_expiry ON throttles (expires_at);

CREATE TABLE audit (
    env       label  NOT NULL,
    seq       BIGINT NOT NULL,
    at        BIGINT NOT NULL,
    action    TEXT   NOT NULL,
    actor     TEXT   NOT NULL,
    subject   label  NOT NULL,
    detail    TEXT   NOT NULL,
    address   TEXT   NOT NULL,
    reference TEXT   NOT NULL,
    mac       BYTEA  NOT NULL,
    PRIMARY KEY (env, seq)
);
CREATE INDEX audit_by_subject ON audit (env, subject, seq);

CREATE TABLE changes (
    seq     BIGINT NOT NULL PRIMARY KEY,
    at      BIGINT NOT NULL,
    account TEXT   NOT NULL
);
INSERT INTO changes (seq, at, account) VALUES (0, 0, '');
