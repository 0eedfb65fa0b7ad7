PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE foyer_migrations (
		id INTEGER PRIMARY KEY AUTOINCREMENT,
		version_id INTEGER NOT NULL,
		is_applied INTEGER NOT NULL,
		tstamp TIMESTAMP DEFAULT (datetime('now'))
	);
INSERT INTO foyer_migrations VALUES(1,0,1,'2026-12-21 10:07:55');
INSERT INTO foyer_migrations VALUES(2,1,1,'2026-12-21 10:07:55');
CREATE TABLE root_keys (
    env     TEXT NOT NULL PRIMARY KEY,
    wrapped BLOB NOT NULL
) WITHOUT ROWID;
INSERT INTO root_keys VALUES('',X'6c9c52af96947f7e1272bee8677e1871726e687e451d713f645d5dffaa92159257165382cac802f29e29f67fc31744b4f09fb63f0a690098980a8d1e');
INSERT INTO root_keys VALUES('prod',X'df9ce57c9992d68cfcb18791f7e4569870debf8bb2231a6895a5f82679b0e541bb5938adee53f9a50caa9c1b28cd917eb9cb289bd6f19a6291752666');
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
INSERT INTO accounts VALUES('prod','acme:disabled',1,0,'','[]',1797847676859,1797847676859);
INSERT INTO accounts VALUES('prod','corp:alice',0,0,'','[]',1797847676759,1797847676759);
INSERT INTO accounts VALUES('prod','staff:carol',0,0,'42','["editor"]',1797847676500,1797847676742);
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
INSERT INTO identities VALUES('prod','acme:disabled','acme:disabled','acme','http://idp.invalid','{"groups":["acme:staff"]}',replace('acme:disabled\n\n\n','\n',char(10)),1797847676859,1797847676859);
INSERT INTO identities VALUES('prod','acme:linked','staff:carol','acme','http://idp.invalid','{"groups":["acme:staff"]}',replace('acme:linked\n\n\n','\n',char(10)),1797847676644,1797847676742);
INSERT INTO identities VALUES('prod','corp:alice','corp:alice','corp','http://idp.invalid','{"username":"alice","name":"Person alice","email":"alice@example.com","email_verified":"yes","groups":["corp:staff"]}',replace('corp:alice\nalice\nperson alice\nalice@example.com','\n',char(10)),1797847676759,1797847676759);
INSERT INTO identities VALUES('prod','staff:carol','staff:carol','staff','local','{"username":"carol"}',replace('staff:carol\ncarol\n\n','\n',char(10)),1797847676500,1797847676621);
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
INSERT INTO logins VALUES('prod','652f89162c8546a57838e714',X'652f89162c8546a57838e714a99c09a7f31f9ea743e4ec44e09927464f61125d','staff:carol','','127.0.0.1','Go-http-client/1.1',1797847676622,4951447676622,1797847676622,1797847676622,'wNvWcKLFGEr4',0,X'0135bdf90da22baffdaa5e1af3b635ff0b78317248bbce516f80ba85a4511e35dbb5cd82472d3734e4f0da7e25b6ba2fe3e994d724af');
INSERT INTO logins VALUES('prod','0027e779181dc5efde54678b',X'0027e779181dc5efde54678b3bd274995a2377dbd784587d5fc91c426987abaf','acme:linked','','127.0.0.1','Go-http-client/1.1',1797847676742,4951447676742,1797847676742,1797847676747,'lSqjXJ5usdXE',0,X'c8dd94feebfe16fcf10acac4686e427a73ecc8b74e2fe32dac7bdc09');
INSERT INTO logins VALUES('prod','69ce629af8e74ca7dac087ac',X'69ce629af8e74ca7dac087acdce075e8bfbab737cfbb6d3e4e33b167ccc7f3dd','corp:alice','corp:session-of-alice','127.0.0.1','Go-http-client/1.1',1797847676759,4951447676759,1797847676759,1797847676759,'X7HPOkKpvc-e',0,X'b419e3a4a46f5ad5a7d7ad92daf59aa596d7813a3ee3efcecc596595df1fa1fb9401798e729c2f7831e411c0ff3699e0b2871bbead7397bb7aaa6116e7827915a58618f75d3fcf599c38c8b02d65b9eb59d25c7cf6f70a42c0d1cda4397436c93b0ebcde2515b39276e63ac66a3da6b30a178a90bc6db2704cc7e5cf0eb03a0d8d798c81560cb04c6f9e7c0508a7d2b996fe4bbb4573b7ef048ecc4ee0c38aea138749d13a66b579fec1d857b408aa70df0f8aa7daca6f80cec7e0340bacc370efe66b5de02485abfab253b21b319973fca51915a12b6abe7d851f3ead615332eb205f203d8fd6d58a061722977b9e6cdb95d57a8c7244ee35a24e3eb47e5c04ad03cc8a3cd1d52ace7065d02d8d712c7486814b4c14548278d027e10fd775855aee09f7705edf07247bdc873088f88fba96ffb9060bb5289a2b3011841244196f3f9b14e54fa5ebe61590c44113c3f9c998808b6a1c0c2fb013705350d532a793b3ce443d65f152d8d8ffc3ec20d11c74e21e1d85f40957e683deaf1677cfa98c9601bac72ba194a6788723b64848a2e2eec630ab8bd6d674a5b09adbb283c1ab5dc3e23876822f4ed8e1c59bbf1314e5ecd22cc2bbe8ae972d216cb4b32715cb4ad968f8302bf0898e201fc807839b3b2ec3bc132783cc01265978102d98ac4c5e1ac8f91c899bf2f2b2a1d98fdb0c1c0c310aff73e5d86b1ded9d9d040d3efcb6cd48b832026c4d5ff439c84adbdc79456fc01325115eda86f3b74a0fe0007e391650b293199e50f13ed0f21acfbc6937759b7cee39a2dc0ba3e908db22751c6f161d6890e82b1414499875814ab1670f695fce60bd52fb93e25731d9f661ccad9c099d7bb76f49b083a5aed7bfb360adb50918940cd56b25e2755fd999a4291b27af30e819862c6cc00ecfec08dffb755d7de05d82b932fa65d3d93e7bc83b84134771847312bf320bec3a1324aa52f72b475d05d9acefad002a0050148684314a2d30c8633f880302c4652a2501f184b7abef157a0d8942b2afa2f809e893e8d679f2f6e8af47e2ad29ee16bc0b614f047e5bec7bfb13cfdcf0ccd8c9c99342908ee74ea10897899e8c60e095d3f55e9d803970000be155fab901505b68bd9a2615bb2d01c71dd9f786252d030d6238eb8f97b13148dfc98e23cf72c0931df2ae49629214bd8c1a346f6dc8efa975478777df660a948561');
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
INSERT INTO tokens VALUES('prod','143fc530018aea6541193180',X'143fc530018aea654119318090bb891b5a9817919598362941b5c2cee2f93367','staff:carol','fixture','["app:wiki"]',0,'',1797847676803,0,0,0,'',0);
INSERT INTO tokens VALUES('prod','ab4a6320b6a4459f1212fb4e',X'ab4a6320b6a4459f1212fb4e11207e1f4f8da078426ddeee64a7b14215d9c38b','corp:alice','fixture','["app:wiki"]',1,'',1797847676847,0,0,0,'',0);
INSERT INTO tokens VALUES('prod','c678751403a58d706a7a24f6',X'c678751403a58d706a7a24f699c3bfaa623a8d4e2acc057970ea3b32e5bcd350','acme:disabled','fixture','["app:wiki"]',0,'',1797847676902,0,0,0,'',0);
CREATE TABLE entries (
    env        TEXT   NOT NULL,
    space      TEXT   NOT NULL,
    key        TEXT   NOT NULL,
    expires_at BIGINT NOT NULL,
    value      BLOB   NOT NULL, -- encrypted
    PRIMARY KEY (env, space, key)
) WITHOUT ROWID;
INSERT INTO entries VALUES('prod','provider:staff','password/WK33XNHJYBJOXAVSJI2NJRBIXI',0,X'5fb2414171e3807104811b27ca830f016a516b8bf9bb08d9e600e7d34ae150cf8f677ef14f6683c5d792568ea08984966dee968b179ab12f40522deaaae197b1c8d7d3ab2f18af7391dc8aafd0a0852d39368dde1a86beee59e063d9bf4afbdd4cfe0a706b7730c6d77bd9b43ddc5c0ff8c38cc44b7e824bd7a0570c92');
INSERT INTO entries VALUES('prod','provider:staff','user/carol',0,X'39931e57ee6e77d90db5903fdea01617c0299837390f3ee0d585b85cba816ec92a187678c02a3e65429e27c15e0e911b2eb7509f452ab977cabcc3e38c482141a339fffaedaa86d76232064ea0899b4104d8ee21e4');
INSERT INTO entries VALUES('prod','spent','18fae15e58a1a7c6f04c7297224ced8d76446b8960820a8bf75b2067e11b7a46',1797848576000,X'');
INSERT INTO entries VALUES('prod','spent','26a5c8d77b4b0de3378591a4224bb7f7a0248ef43dfae935ae133582a3cd1783',1797848036626,X'');
INSERT INTO entries VALUES('prod','spent','2793a6964385f05ac6bfe4a3aeba459bc43205c958a71d5e3458cdc64cfd991f',1797848576000,X'');
INSERT INTO entries VALUES('prod','spent','301cfbf668d865dff210a9fb697744f0d15bd046435e2216726dd389ba9c9a40',1797848036862,X'');
INSERT INTO entries VALUES('prod','spent','3108882e35a13b9ae2b50c676689aa9c93c995477ce4991dabe773453ff3c05d',1797848036762,X'');
INSERT INTO entries VALUES('prod','spent','40479d6a23e42820712e7f57cb36e1b27e9291ec49674d0c7ab3043fd2f01aa6',1797848036745,X'');
INSERT INTO entries VALUES('prod','spent','8db7af4e91b19566209fc6c0538bc024ba4e5968f14e8e6a236cc064cc668c5d',1797848576000,X'');
INSERT INTO entries VALUES('prod','spent','d9d6e964f5709621bd77d7bfcd2e1d1082bf57f9b67490f0f31eca4e33cbe3f1',1797848576000,X'');
INSERT INTO entries VALUES('prod','spent','e6661ce5c1eea741c0da7ab2bef5c87259762d990ad95176b0f33ffcfe8fb428',1797848576000,X'');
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
INSERT INTO audit VALUES('prod',1,1797847676500,'user.added','cli (root)','staff:carol','staff:carol','','',X'9c88c4d21add7882c8bc3631d98a64c7712ca320c941081fe27fef3d94b99285');
INSERT INTO audit VALUES('prod',2,1797847676622,'sign_in','staff:carol','staff:carol','login 652f89162c8546a57838e714 as staff:carol, a new account','127.0.0.1','4QRZ26YVS7BO',X'9badb05946b29bbdc4ad7661cb023e004314b9fdd6565d2f178e1338e1b84488');
INSERT INTO audit VALUES('prod',3,1797847676645,'identity.linked','staff:carol','staff:carol','acme:linked','127.0.0.1','5M27KYBBHKIK',X'0b6e69de1de368ab53b2a7847c39c2a0b80585c2452a99609996a5dadaa7c0d4');
INSERT INTO audit VALUES('prod',4,1797847676690,'role.granted','cli (root)','staff:carol','editor','','',X'795821236876a3be7dae3d4b003f021dd99fdc01cf534b642ed39f2f49c75ed4');
INSERT INTO audit VALUES('prod',5,1797847676731,'account.bound','cli (root)','staff:carol','42','','',X'5712e059397d462c5b5bf46e80a63c392468eadd155f89172c51b537887c7833');
INSERT INTO audit VALUES('prod',6,1797847676742,'sign_in','staff:carol','staff:carol','login 0027e779181dc5efde54678b as acme:linked','127.0.0.1','QOWBSOP2CMFJ',X'9b1f6e8f2eab22b09aecace9e3453482f782283472edb1fe0ddca8b7c1e7082c');
INSERT INTO audit VALUES('prod',7,1797847676759,'sign_in','corp:alice','corp:alice','login 69ce629af8e74ca7dac087ac as corp:alice, a new account','127.0.0.1','IO4C7HS7BF4Z',X'442e421463e17ea6be3fad55ba31b4b845807cc287dc3edbb1a0afec6f7c1a54');
INSERT INTO audit VALUES('prod',8,1797847676804,'token.created','cli (root)','staff:carol','143fc530018aea6541193180 "fixture" for app:wiki','','',X'78075419b232d434950941f258b999e6f51664afc4371a8b50f916cabb99e9f9');
INSERT INTO audit VALUES('prod',9,1797847676848,'token.created','cli (root)','corp:alice','ab4a6320b6a4459f1212fb4e "fixture" for app:wiki','','',X'4b2497d38fda0382723235c7300c0ea33c13f197306c9222a89c39bfacba16aa');
INSERT INTO audit VALUES('prod',10,1797847676859,'sign_in','acme:disabled','acme:disabled','login ed420e2e414ed996e84d80e5 as acme:disabled, a new account','127.0.0.1','GSZBOPPFESWU',X'68f86618024b0141207f40074c8fa414d2493b2c15847168936d73aa236b3d2f');
INSERT INTO audit VALUES('prod',11,1797847676904,'token.created','cli (root)','acme:disabled','c678751403a58d706a7a24f6 "fixture" for app:wiki','','',X'dbeedc64de563e6cbc6c1221ad15b2900b700a370cb1309d643b6b0f54706f7e');
INSERT INTO audit VALUES('prod',12,1797847676952,'account.disabled','cli (root)','acme:disabled','','','',X'84096feef25806ea89c206ed3fd130e9252b8a0eec4dbf36aa2ca2db3528139f');
CREATE TABLE changes (
    seq     BIGINT NOT NULL PRIMARY KEY,
    at      BIGINT NOT NULL,
    account TEXT   NOT NULL
) WITHOUT ROWID;
INSERT INTO changes VALUES(0,0,'');
INSERT INTO changes VALUES(1,1797847676691,'staff:carol');
INSERT INTO changes VALUES(2,1797847676732,'staff:carol');
INSERT INTO changes VALUES(3,1797847676953,'acme:disabled');
DELETE FROM sqlite_sequence;
INSERT INTO sqlite_sequence VALUES('foyer_migrations',2);
CREATE INDEX identities_by_account ON identities (env, account, search);
CREATE INDEX logins_by_identity ON logins (env, identity);
CREATE INDEX logins_by_idp_session ON logins (env, idp_session) WHERE idp_session <> '';
CREATE INDEX logins_by_expiry ON logins (expires_at);
CREATE INDEX tokens_by_identity ON tokens (env, identity);
CREATE INDEX tokens_by_parent ON tokens (env, parent, id) WHERE parent <> '';
CREATE INDEX tokens_by_expiry ON tokens (expires_at);
CREATE INDEX entries_by_expiry ON entries (expires_at);
CREATE INDEX throttles_by_expiry ON throttles (expires_at);
CREATE INDEX audit_by_subject ON audit (env, subject, seq);
COMMIT;
