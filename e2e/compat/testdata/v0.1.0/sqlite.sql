PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE foyer_migrations (
		id INTEGER PRIMARY KEY AUTOINCREMENT,
		version_id INTEGER NOT NULL,
		is_applied INTEGER NOT NULL,
		tstamp TIMESTAMP DEFAULT (datetime('now'))
	);
INSERT INTO foyer_migrations VALUES(1,0,1,'2026-12-21 09:10:56');
INSERT INTO foyer_migrations VALUES(2,1,1,'2026-12-21 09:10:56');
CREATE TABLE root_keys (
    env     TEXT NOT NULL PRIMARY KEY,
    wrapped BLOB NOT NULL
) WITHOUT ROWID;
INSERT INTO root_keys VALUES('',X'61a14c2ef4a903855182a37368b964931c4de345cc245178bedd7a3628db857b6b049d1ebebe80a9286991d5fadafb669e27fc820f2b62203f6536af');
INSERT INTO root_keys VALUES('prod',X'dbc0bb1664c4a61b6aada5c051a0561b3910c51710b4c7dc42b974e86ac102ebeec7c526f88e959c29005ed9b9f182570e98488eb108fa5d3d750f81');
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
INSERT INTO accounts VALUES('prod','acme:disabled',1,0,'','[]',1797844260369,1797844260369);
INSERT INTO accounts VALUES('prod','corp:alice',0,0,'','[]',1797844259947,1797844259947);
INSERT INTO accounts VALUES('prod','staff:carol',0,0,'42','["editor"]',1797844259149,1797844259927);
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
INSERT INTO identities VALUES('prod','acme:disabled','acme:disabled','acme','http://idp.invalid','{"groups":["acme:staff"]}',replace('acme:disabled\n\n\n','\n',char(10)),1797844260369,1797844260369);
INSERT INTO identities VALUES('prod','acme:linked','staff:carol','acme','http://idp.invalid','{"groups":["acme:staff"]}',replace('acme:linked\n\n\n','\n',char(10)),1797844259722,1797844259927);
INSERT INTO identities VALUES('prod','corp:alice','corp:alice','corp','http://idp.invalid','{"username":"alice","name":"Person alice","email":"alice@example.com","email_verified":"yes","groups":["corp:staff"]}',replace('corp:alice\nalice\nperson alice\nalice@example.com','\n',char(10)),1797844259947,1797844259947);
INSERT INTO identities VALUES('prod','staff:carol','staff:carol','staff','local','{"username":"carol"}',replace('staff:carol\ncarol\n\n','\n',char(10)),1797844259149,1797844259632);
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
INSERT INTO logins VALUES('prod','d95872761f130d8b3deafc1b',X'd95872761f130d8b3deafc1b8514e50dcdbed586708a97983e94d88993d0c437','staff:carol','','127.0.0.1','Go-http-client/1.1',1797844259642,4951444259642,1797844259642,1797844259642,'JZTINk95E1P6',0,X'01e68cc8938c75d4854f43ccbf386dd46c69379462da6902add22a4651b5922225e56fb02d53dcadecb5ef06f62af7c8cd1abdac7811');
INSERT INTO logins VALUES('prod','0c5b022e2a73b6f23cd3835f',X'0c5b022e2a73b6f23cd3835f050069d9b7b937f28a97348b3d4f25c7f14e97d4','acme:linked','','127.0.0.1','Go-http-client/1.1',1797844259927,4951444259927,1797844259927,1797844259935,'ZoxwzObrww1b',0,X'b40a8384e01d30fcd2f38e2dec8d1c2710775b47121970c18fd69b28');
INSERT INTO logins VALUES('prod','9ec2e7d75438a2fa7f6e2766',X'9ec2e7d75438a2fa7f6e2766a5b70b6a0a1e8aa2899bbce7c7dc73cdbf86f04d','corp:alice','corp:session-of-alice','127.0.0.1','Go-http-client/1.1',1797844259947,4951444259947,1797844259947,1797844259947,'gsp-8qf8cjBw',0,X'ac1c83936063d85f0444ec31270d011c945f4061560522f418ddf2a0bc777c27e6c69885d570cd2d5f9b45070eb67d55c0df94b129d589a0119e34697679152a34780d6bbcd9001ca8ba14c7e71214c83596c1b0a77f9b005fa90b20b0ced960d105d299c8d7ad4253dbf0c6ae3b494707ca0de65fc81dfd48e03d8736fb588effe0f01779a33c79b79dd8e1a9f1f9c7c413b216cf31750ec656dae206f01c8d146007d6376835a0a774a19e1010a1cf19b48411e1e41ec074e843bb8b699d3e9d09d6692fee059b25448c05879069fb7772f646e7a700c066bf533f0e59aaad500c2b726213c2b5af61f110a8eb53aac54b41da525b21b3f43873324f3df5da629b4f5eb042d67ae186e59a32a53ada17ce0f35a7bf550db98917482972c23cde8508f09f63cec5c3c8eb961d37a302ae7d0080a21103bb37e8b44eaa30516667ad780241b7e6c840329b1febcd6d1ad7c8e9cd25fb3183fe45c87a35cae8e05f33a85f66249d2ae5099008c31bf8c7067b9a9e82f7bea366ee8c4a802799cdeb4e737f2c7cbc351ab931fd54aa313be15125731112f9ae09edc3a68a3ae03029d05b56bd7aae21992e6cb150c5383f1aad0605dd30d9cf31e2151076e4b11418e2b70c299bd0afe46e03ffd6d49a90f7517c2eb0ad35f51ac3e6ae8ce7e9ca40b6819998e52431294882ceb995f5d0bd6bcdba15840e1b4093b51f550fb2cfbcf6ea293c3e6f70f2e03620178911b7e3da0c180026864439c8c09476d6dac7b55fd4255e3722b06facebbd65615a7704d2cb3fb363ddfe9754aa407fceb4b1bb25c3eb3492fc33b2f9697c643d4f6e34a42544ee364c8a78a819f67ad9f4719ecf545cf2a949713ac027f3746151765b9549d3b013dfc5e50e2bd7c63bd5af4a588e53fe8c8577e4e3f43c7d0db3e5e3e17373c9d2778fe08cec62bbb5b5a1cd136c17be607e8c363e5a8fe78353f23e5d1fd7349c1f8e377016dbe9665e80629cea27c0ebde6826209e1dcad61378e05e27cbb602ba7135af9c30e53f93762fcd164507d1c326949f1119036f45196199bb59e3fa812265a044d1f74f35cd8633f3f32317e2105423fcbc338ae45127bcbb45444a29c0e0b986bf5be00d0314c262425c4c52c428178629f89126d5d18de1acc587356b0c58b71da4188c817c0c77f3a24ff7487ca1bb12817edf13d3f24ca2b1862af22396');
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
INSERT INTO tokens VALUES('prod','0e6be2bf7fcf9740fb918883',X'0e6be2bf7fcf9740fb9188831bb47e030d6260b515a96b8ca4d75bfcd1e88b8f','staff:carol','fixture','["app:wiki"]',0,'',1797844260100,0,0,0,'',0);
INSERT INTO tokens VALUES('prod','dfb5ae327de7f9c3653beac9',X'dfb5ae327de7f9c3653beac99390247b98e44b714130969c7fe00f8e6ddc1bb0','corp:alice','fixture','["app:wiki"]',1,'',1797844260247,0,0,0,'',0);
INSERT INTO tokens VALUES('prod','cb57fb89182d3a374840c6f5',X'cb57fb89182d3a374840c6f5578b89a8edfdc19026725461c91a4577f6a90d78','acme:disabled','fixture','["app:wiki"]',0,'',1797844260830,0,0,0,'',0);
CREATE TABLE entries (
    env        TEXT   NOT NULL,
    space      TEXT   NOT NULL,
    key        TEXT   NOT NULL,
    expires_at BIGINT NOT NULL,
    value      BLOB   NOT NULL, -- encrypted
    PRIMARY KEY (env, space, key)
) WITHOUT ROWID;
INSERT INTO entries VALUES('prod','provider:staff','password/MVWQWJF7H555QXRCZIKW7RWPGB',0,X'609b25b3b27710015de098fa07ce4fd83f6bbf75002b15f26c9ca90e2f9453e8fd6a5cbb07de58b627c234d55ee2026ea182a24cda8376c23b87556b70d83ab1997b1da8c3de52970d155570fa9379571788038464264d069ba7c85cf0c5b129821082dcfc4f02ac111404c043db335a3b5fa4530de5302f6da5617707');
INSERT INTO entries VALUES('prod','provider:staff','user/carol',0,X'9685af09bf2ae730f977a5c61aa9cca39b149a675c4fddecd050722dbaf4e65258db2f1cd73b9f62e9130d040e71d096792b636b6178f92f74ab77e0a34c68d9894d94b74bdc39c49071ee47e7c3ce7b8d73ac989c');
INSERT INTO entries VALUES('prod','spent','19955835461987d633bab4b979f159c9df9fa199123842fa7cb591f42e53d8d8',1797844619952,X'');
INSERT INTO entries VALUES('prod','spent','2e533888902bc7989ffb09db38f790746fdcef37f41e6128ee705f53a8fb33ce',1797845159000,X'');
INSERT INTO entries VALUES('prod','spent','35bb4af78a66e7dae7dd491b3a3936f62213954530c35d1c6f8eb3f940407edc',1797844619930,X'');
INSERT INTO entries VALUES('prod','spent','68a4326e1b20aed4f79111de8d359a92a0672f92000af0b52808fcff3ea8ef41',1797844620614,X'');
INSERT INTO entries VALUES('prod','spent','6bc99178a9d524ee3db7c87f8727af96f5aef714b5f74fbc093dab47663171cb',1797845160000,X'');
INSERT INTO entries VALUES('prod','spent','70656620b3c19ad4e859f931b4a0b0889c45243c1e6bb81ff6af77660ec57d1a',1797845159000,X'');
INSERT INTO entries VALUES('prod','spent','942fdecad52664d864c2a2a91d7031ee43f966ee713ec2b44f105c296e2f1efd',1797845159000,X'');
INSERT INTO entries VALUES('prod','spent','c1ede8a969adf52221dec3d3ba1934bb69480b7ea33511f7d9355ad7ce0b3557',1797845159000,X'');
INSERT INTO entries VALUES('prod','spent','e97929bc2704c7c009b3a39ed175935bf5b9f58f6c29074f387b4757f67a0d2b',1797844619662,X'');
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
INSERT INTO audit VALUES('prod',1,1797844259150,'user.added','cli (root)','staff:carol','staff:carol','','',X'be42cdfb2e015f2c8dd7ec7300a2aeae2e0a0ff60eca952fe6dec5076d2dc5ea');
INSERT INTO audit VALUES('prod',2,1797844259642,'sign_in','staff:carol','staff:carol','login d95872761f130d8b3deafc1b as staff:carol, a new account','127.0.0.1','DMXHVXAASMX3',X'f162b3d29dc9a5517ace4b5ac3a7155352c897c4521ee7c84efbc6530efc673b');
INSERT INTO audit VALUES('prod',3,1797844259722,'identity.linked','staff:carol','staff:carol','acme:linked','127.0.0.1','53C37JVFXPEL',X'11b01cd30ee21bf01a399a847f515f4d6cb75ec8a8b9d18b1d3aaae3552c28ac');
INSERT INTO audit VALUES('prod',4,1797844259816,'role.granted','cli (root)','staff:carol','editor','','',X'1d603ebf4613c295a1b237153a6f395d4e52919771853be0bc0af5eccfaf0f85');
INSERT INTO audit VALUES('prod',5,1797844259906,'account.bound','cli (root)','staff:carol','42','','',X'37d77adb66c50655748ed6ba5d893c5c20d7258d2e24c16944ef77c852117ede');
INSERT INTO audit VALUES('prod',6,1797844259927,'sign_in','staff:carol','staff:carol','login 0c5b022e2a73b6f23cd3835f as acme:linked','127.0.0.1','KYMLQSX4AQXF',X'8c480010104f0240eb826df293e915cf27a2cfb37bd89903846443e7132d3723');
INSERT INTO audit VALUES('prod',7,1797844259948,'sign_in','corp:alice','corp:alice','login 9ec2e7d75438a2fa7f6e2766 as corp:alice, a new account','127.0.0.1','MZ7BMRTC7OM4',X'8b0d2cded3ee86eed84f9939cb41542ab6b2d69e5ecaaeb76dc438e9f27bc309');
INSERT INTO audit VALUES('prod',8,1797844260104,'token.created','cli (root)','staff:carol','0e6be2bf7fcf9740fb918883 "fixture" for app:wiki','','',X'762208c7dde41b56f2cf9bff1eb7eb274ed360b1e60186fc3596ba443c5a1314');
INSERT INTO audit VALUES('prod',9,1797844260253,'token.created','cli (root)','corp:alice','dfb5ae327de7f9c3653beac9 "fixture" for app:wiki','','',X'2fdf05c17eceafdaedc75f49d814e2647bbdbf0bb6d76bbdb90e9169fb9077dc');
INSERT INTO audit VALUES('prod',10,1797844260370,'sign_in','acme:disabled','acme:disabled','login 8388e40879831c1387ac337f as acme:disabled, a new account','127.0.0.1','H77LB4B3PXY2',X'7ace0be495bf56819375f98ad4feb325e771f18ab8ab27e67e1aa15e51b782e2');
INSERT INTO audit VALUES('prod',11,1797844260832,'token.created','cli (root)','acme:disabled','cb57fb89182d3a374840c6f5 "fixture" for app:wiki','','',X'd383fb906404e21227747e670cf37ab9514b6310f75f06a514f816c3d2560f56');
INSERT INTO audit VALUES('prod',12,1797844261071,'account.disabled','cli (root)','acme:disabled','','','',X'fa88f15959f88fbf3a685ae04d2697c23ec95c166c7c7180b85fe29712912fc1');
CREATE TABLE changes (
    seq     BIGINT NOT NULL PRIMARY KEY,
    at      BIGINT NOT NULL,
    account TEXT   NOT NULL
) WITHOUT ROWID;
INSERT INTO changes VALUES(0,0,'');
INSERT INTO changes VALUES(1,1797844259816,'staff:carol');
INSERT INTO changes VALUES(2,1797844259906,'staff:carol');
INSERT INTO changes VALUES(3,1797844261071,'acme:disabled');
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
