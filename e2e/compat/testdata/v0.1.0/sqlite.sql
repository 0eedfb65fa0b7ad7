PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE foyer_migrations (
		id INTEGER PRIMARY KEY AUTOINCREMENT,
		version_id INTEGER NOT NULL,
		is_applied INTEGER NOT NULL,
		tstamp TIMESTAMP DEFAULT (datetime('now'))
	);
INSERT INTO foyer_migrations VALUES(1,0,1,'2026-12-21 07:23:11');
INSERT INTO foyer_migrations VALUES(2,1,1,'2026-12-21 07:23:11');
CREATE TABLE root_keys (
    env     TEXT NOT NULL PRIMARY KEY,
    wrapped BLOB NOT NULL
) WITHOUT ROWID;
INSERT INTO root_keys VALUES('',X'892b3c31e83eb3b787a24aff96876e437275c9ef3524ad6c17ddea16e5d9ed4ce3c7132f32a789d74b7a9a6a4103183e60b841c79fcb9c4a7d9910e5');
INSERT INTO root_keys VALUES('prod',X'cc87270bfc5b9c751e343d23c47a7267779050de357f5845bc47f36d3cf72ec5f73ff1d27f19f15a3b9e7d6451f91e65e51a0ef338cc6d8aad8664ce');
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
INSERT INTO accounts VALUES('prod','acme:disabled',1,0,'','[]',1797837797054,1797837797054);
INSERT INTO accounts VALUES('prod','corp:alice',0,0,'','[]',1797837796380,1797837796380);
INSERT INTO accounts VALUES('prod','staff:carol',0,0,'42','["editor"]',1797837794755,1797837796135);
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
INSERT INTO identities VALUES('prod','acme:disabled','acme:disabled','acme','http://idp.invalid','{"groups":["acme:staff"]}',replace('acme:disabled\n\n\n','\n',char(10)),1797837797054,1797837797054);
INSERT INTO identities VALUES('prod','acme:linked','staff:carol','acme','http://idp.invalid','{"groups":["acme:staff"]}',replace('acme:linked\n\n\n','\n',char(10)),1797837795677,1797837796135);
INSERT INTO identities VALUES('prod','corp:alice','corp:alice','corp','http://idp.invalid','{"username":"alice","name":"Person alice","email":"alice@example.com","email_verified":"yes","groups":["corp:staff"]}',replace('corp:alice\nalice\nperson alice\nalice@example.com','\n',char(10)),1797837796380,1797837796380);
INSERT INTO identities VALUES('prod','staff:carol','staff:carol','staff','local','{"username":"carol"}',replace('staff:carol\ncarol\n\n','\n',char(10)),1797837794755,1797837795507);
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
INSERT INTO logins VALUES('prod','d271fcbb16d11110c254b52f',X'd271fcbb16d11110c254b52f7a351eb3c2f7087ffc0bb3b45b3ff6f66703be2d','staff:carol','','127.0.0.1','Go-http-client/1.1',1797837795516,4951437795516,1797837795516,1797837795516,'4N2Rj9JEQwHT',0,X'f94a049377ce26ed14a549289f51dd7b4f9f264ab0b470f531fe8e5a45d3b0e2fe7f05560d6062ce17cf58cc7537327322f104021f60');
INSERT INTO logins VALUES('prod','ab3931500baac36e6a6d80dc',X'ab3931500baac36e6a6d80dc7cc720d47aca4dea299eceb5e9dba2927dc2717e','acme:linked','','127.0.0.1','Go-http-client/1.1',1797837796135,4951437796135,1797837796135,1797837796135,'g84amGcNLVTN',0,X'7fd7cfa77c8303a03c2f8755c82035304d3af47e20246319ebbe7020');
INSERT INTO logins VALUES('prod','274e74b8ddbf8af9a62df13f',X'274e74b8ddbf8af9a62df13ff6b485824686aff202cb38632f06ff6055e659b3','corp:alice','corp:session-of-alice','127.0.0.1','Go-http-client/1.1',1797837796380,4951437796380,1797837796380,1797837796380,'evh5DEvuVbHZ',0,X'29b8f53f74970f8820a9b1a9126481472fe7dc9c35a72ee458fe77e853654d6c1efee9cb124fe13d26e9a2b9172ea4b13b207bb015a47aa3e7addea56ca9a9b229d72770f57eb58b37cfa92896d737ad29360c4904eed074d33256672c1a6849a558a4b376d3e8c2c232ecf707f78607291b9ae7aef8516aa7206555a25dd1c5ef8b85715907dd7f993e2591280b63c501d8e5736977a81f00ea167d22afeb1564c370efa37f54073271337b213b6d1784a362a739d2167539b62a740880a50fecd3129ef62e58c44b7b8e4f9ec75fa6dae98b2a469f5a157a3140a52c3bfbb34a9db7c7d4a7995993190a2de8ebfe87176f2ca43afe8d4953577acb23d817586d055f17992eaf13e4338de3548792f1a41f8de85e5664be69b4d19ea4065f5cccab999a269b825cbaf49e895818c4ef5c420725871989269a790a44dd1f0a2d6d6665235339d6958f0c2f941ea820098efb719d357557883082650c8e01199e4fba3434cbabbd89d9c10d6b1834389ed326a240200429d0aaa3caeae45c66a3318dc1bfe5c0f2a8e18ddff5072b946f483cdd73cbe57d18113c47148c61cc744ac05de4188b56186af0fb8b65ee2737e83003c948bb0497259ef6a6ff72d7eab5fb11fa78c45e33e6c813738f3c8fbf49c8d4e728f5aa6e2965cbf9d546cb66957ecc69535a514971e413568c3f331a18959386eef1ea8fccc6c3e88f30f3b01f6625c30ae77cd9cb248a2cc0e92093922b2e230e4e7a450e0156bfe74bfe91d20165ca8df7057d4c4046df287d2495480ac18f9787e4bcb5862f3129d27bfa630b5258db8dbdbba1cab2013e8bbd079dfc00d5449352deac614e7b011fbad6ef14c97f2f554e0e253753af22c594f93da1022285da2f13151ac432f24a669f04fb54a530b6277b933bb65529b84b9e1a476c64ad2e2e5bfc19c8a7b4c2d5c8f0bb4c767204cb2951d524d4bb20f7cc5604f0293087a8bcc833184e7c5c304a296c453a7115bb587bcc209ab857c7f0440c2eb89999a7ae4f46bb8e35c2c4234689ff272725621ea2209c1ce6aecf00cb0887732486f964d7fcea0eac47dd9057b3fd80ac40f294943cf5a0a9180a208fe19af99f1a2575e3710f76052d92e6d914318c1a530c1ca318d9776b1cdecb6cfcb7727444b906d696a0c4cf148f5869f736c529b53e35aec9fc066e625295aeec85dfc0d291ef06a3');
CREATE TABLE tokens (
    env              TEXT    NOT NULL,
    id               TEXT    NOT NULL,
    hash             BLOB    NOT NULL, -- SHA-256 of the token
    identity         TEXT    NOT NULL,
    name             TEXT    NOT NULL,
    scopes           TEXT    NOT NULL, -- a JSON list
    service          BOOLEAN NOT NULL,
    created_at       BIGINT  NOT NULL,
    expires_at       BIGINT  NOT NULL,
    used_at          BIGINT  NOT NULL,
    refreshed_at     BIGINT  NOT NULL,
    refreshed_config TEXT    NOT NULL,
    refresh_lease    BIGINT  NOT NULL,
    PRIMARY KEY (env, id),
    FOREIGN KEY (env, identity) REFERENCES identities ON DELETE CASCADE
);
INSERT INTO tokens VALUES('prod','6dab95a315d80dcc439245b1',X'6dab95a315d80dcc439245b1895f997be831fda68c1788c7eceb04cc05230f75','staff:carol','fixture','["app:wiki"]',0,1797837796739,0,0,1797837796739,'4N2Rj9JEQwHT',0);
INSERT INTO tokens VALUES('prod','8db6d6421b24af2692a61091',X'8db6d6421b24af2692a61091ea5649c6b25f130d08df5b6f591c5430fed6d9cb','corp:alice','fixture','["app:wiki"]',1,1797837796849,0,0,1797837796849,'evh5DEvuVbHZ',0);
INSERT INTO tokens VALUES('prod','abe8c8a712fcc6d3599e07f2',X'abe8c8a712fcc6d3599e07f2a947ddf722eaf5737b0c5392c303119732681340','acme:disabled','fixture','["app:wiki"]',0,1797837797313,0,0,1797837797313,'g84amGcNLVTN',0);
CREATE TABLE entries (
    env        TEXT   NOT NULL,
    space      TEXT   NOT NULL,
    key        TEXT   NOT NULL,
    expires_at BIGINT NOT NULL,
    value      BLOB   NOT NULL, -- encrypted
    PRIMARY KEY (env, space, key)
) WITHOUT ROWID;
INSERT INTO entries VALUES('prod','provider:staff','password/NXN62ISAQ6CZBTIIX34RHADOYQ',0,X'c63e8270c8415d170be4f9b6ed14042ed4a5aefb2032af1b5376c5665a525fae86e7453283c732a7013db5f773bec442aaea767ef1c04e998f9bdd770bed4ad802521c659689e11f138a352ba61da39b1dacd8bdb64252fb0784cd221cd8cf91219870b9e99b12eefa8ecf279358182f1949cc8a904af79979aa55a31a');
INSERT INTO entries VALUES('prod','provider:staff','user/carol',0,X'3d950a0d58f00d0a263d8d784c1c712a66eb1bb75b0b6f3b0bad07a8da5a88c20397ec791d13f18e372ffee527084b80146621e50715a5ace278ba849cb8c228fdedcb0c30d7d558e7485213bea063dbb61e36100c');
INSERT INTO entries VALUES('prod','spent','04e613821327f17b56933284a75f88e0f82b4768f4e019196c55d6a56a348420',1797838696000,X'');
INSERT INTO entries VALUES('prod','spent','18bb30cadec2faf508508e540915e4fd73d90d949b2ab56d68c1565bc0eb8d48',1797838156295,X'');
INSERT INTO entries VALUES('prod','spent','407219a76145d5ce3f3e1d3a938d07201c0e974fb66cec134453c7e8e402e86e',1797838696000,X'');
INSERT INTO entries VALUES('prod','spent','7703556a5e2d3b5b02a9b22e35b9ed83d3742daf6b9c3d933c9a34144dd861a2',1797838695000,X'');
INSERT INTO entries VALUES('prod','spent','91d4bae55c79e7253a9b001bf220a785b801a3974443a859122976aaf6df7927',1797838156395,X'');
INSERT INTO entries VALUES('prod','spent','94e449098942941dbc3881ff3d7599209dc279ec0656f54fe769cd2d98171262',1797838155581,X'');
INSERT INTO entries VALUES('prod','spent','b47499b68c1f19e73ed0c42cc4b8e16d604f68efa302f2d3a415e8af9d418673',1797838157059,X'');
INSERT INTO entries VALUES('prod','spent','c2e46feb8cca2f8cc9b7912b2efecf82dbdb7d569575bc50c1dddc366ef63c94',1797838696000,X'');
INSERT INTO entries VALUES('prod','spent','edb9e18a907cdcf7d1bfb1091cf70ed92fd6f46b018eb4b74a49a4982337bd4e',1797838694000,X'');
CREATE TABLE throttles (
    env        TEXT   NOT NULL,
    key        TEXT   NOT NULL,
    attempts   BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (env, key)
) WITHOUT ROWID;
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
INSERT INTO audit VALUES('prod',1,1797837794758,'user.added','cli (root)','staff:carol','staff:carol','','',X'30116a1868164fe89c2d78bb4396cbe94c0fb28990c8e53b4b529554e6a0b1ec');
INSERT INTO audit VALUES('prod',2,1797837795520,'sign_in','staff:carol','staff:carol','login d271fcbb16d11110c254b52f as staff:carol','127.0.0.1','XQPXRZEGOM5U',X'83c9516f64819c3e4b9af171c89612f348da3ca33651968de6a34ef7ea68c178');
INSERT INTO audit VALUES('prod',3,1797837795683,'identity.linked','staff:carol','staff:carol','acme:linked','127.0.0.1','J2WVHOALA6QJ',X'0a2e2cca900cc20033667f61913dc5bed43de304946c4f2f08496f87b5cd0dca');
INSERT INTO audit VALUES('prod',4,1797837795883,'role.granted','cli (root)','staff:carol','editor','','',X'c91b1dfd3b70663d6cacb3294488916f236ed9da07ef2c86bc8e88efe74ce3ec');
INSERT INTO audit VALUES('prod',5,1797837796104,'account.bound','cli (root)','staff:carol','42','','',X'0bed11c7fdb9b12d3003fd2a9a8aef9201f2359fd75bbea1b119072095ecd4dd');
INSERT INTO audit VALUES('prod',6,1797837796136,'sign_in','staff:carol','staff:carol','login ab3931500baac36e6a6d80dc as acme:linked','127.0.0.1','CWOTSUYYNANG',X'fd2a882d01234071692efb3279bdb96e428698c936b23bfe2ceb53f9f6df65fd');
INSERT INTO audit VALUES('prod',7,1797837796380,'sign_in','corp:alice','corp:alice','login 274e74b8ddbf8af9a62df13f as corp:alice, a new account','127.0.0.1','CKA3EMHPCHV2',X'fe7090ac84e36a50b6817a0254b6dbc4b6584c81f615c5a1b66753b2d0c5b149');
INSERT INTO audit VALUES('prod',8,1797837796743,'token.created','cli (root)','staff:carol','6dab95a315d80dcc439245b1 "fixture" for app:wiki','','',X'ef45c021a06524df7a05ab812f74e9bda6505ca72ca93f8672803884feb89261');
INSERT INTO audit VALUES('prod',9,1797837796851,'token.created','cli (root)','corp:alice','8db6d6421b24af2692a61091 "fixture" for app:wiki','','',X'6154118c55d78f175b97257f4fa4756627a164aae1db0b395874527a099a39c3');
INSERT INTO audit VALUES('prod',10,1797837797055,'sign_in','acme:disabled','acme:disabled','login 6abf08d1a4ff16564917d57b as acme:disabled, a new account','127.0.0.1','GS35RQUNOPUG',X'659d15d942fc371438ac084be226d874a8ed38ff40487514d4bd04ac0241b2b0');
INSERT INTO audit VALUES('prod',11,1797837797315,'token.created','cli (root)','acme:disabled','abe8c8a712fcc6d3599e07f2 "fixture" for app:wiki','','',X'0f124f5a478e31240e9c7b497e89690d54a5b55ef711c8c5a42fea8732b31cfb');
INSERT INTO audit VALUES('prod',12,1797837797626,'account.disabled','cli (root)','acme:disabled','','','',X'94505767c67f5a5106388c1d6c7f0980df5e6adcce56e59eee0c846db2934410');
CREATE TABLE changes (
    seq     BIGINT NOT NULL PRIMARY KEY,
    at      BIGINT NOT NULL,
    account TEXT   NOT NULL
) WITHOUT ROWID;
INSERT INTO changes VALUES(0,0,'');
INSERT INTO changes VALUES(1,1797837795883,'staff:carol');
INSERT INTO changes VALUES(2,1797837796104,'staff:carol');
INSERT INTO changes VALUES(3,1797837797626,'acme:disabled');
DELETE FROM sqlite_sequence;
INSERT INTO sqlite_sequence VALUES('foyer_migrations',2);
CREATE INDEX identities_by_account ON identities (env, account, search);
CREATE INDEX logins_by_identity ON logins (env, identity);
CREATE INDEX logins_by_idp_session ON logins (env, idp_session) WHERE idp_session <> '';
CREATE INDEX logins_by_expiry ON logins (expires_at);
CREATE INDEX tokens_by_identity ON tokens (env, identity);
CREATE INDEX tokens_by_expiry ON tokens (expires_at);
CREATE INDEX entries_by_expiry ON entries (expires_at);
CREATE INDEX throttles_by_expiry ON throttles (expires_at);
CREATE INDEX audit_by_subject ON audit (env, subject, seq);
COMMIT;
