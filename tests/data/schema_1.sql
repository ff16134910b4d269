BEGIN TRANSACTION;
CREATE TABLE authmw_accounts (
	id TEXT NOT NULL, 
	email TEXT, 
	email_key TEXT, 
	name TEXT, 
	provider TEXT, 
	fields TEXT NOT NULL, 
	disabled BOOLEAN NOT NULL, 
	mail_proven BOOLEAN NOT NULL, 
	totp_secret TEXT, 
	totp_step BIGINT NOT NULL, 
	created_at DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_accounts" VALUES('4c0173942f1947ac94bee892061d1daa','ada@example.com','ada@example.com','Ada','local','{"company": "Tides Ltd"}',0,0,'gAAAAABrSdIAQ7fg_lsr73UQu8eDaM2I-NnqgVLjEvs03aWc9DoTLARXpBX5EUuy-sigFC4zmSfUHn56QIKjA3_-MgRFjBPGJu5g2-UxxnsO2Dgnh5DX-L0Bson8kcUFRxJ_iWvAMMHj',60000000,1.80000000062558531766e+09);
INSERT INTO "authmw_accounts" VALUES('4acc37f250f04c2e8ff47e678e87a72d','bo@example.com','bo@example.com','Bo','local','{"company": "x"}',1,0,NULL,0,1.80000000081778645513e+09);
INSERT INTO "authmw_accounts" VALUES('9ef8c2c879674bf899909629cb11d501','new@example.com','new@example.com',NULL,NULL,'{}',0,0,NULL,0,1.80000000086312198638e+09);
CREATE TABLE authmw_activity (
	id INTEGER NOT NULL, 
	kind TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	detail TEXT NOT NULL, 
	provider TEXT, 
	actor TEXT, 
	address TEXT, 
	at DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_activity" VALUES(1,'admin','admin_change','disabled ''bo@example.com''',NULL,'api',NULL,1.80000000085116910932e+09);
INSERT INTO "authmw_activity" VALUES(2,'admin','admin_change','invited ''new@example.com''',NULL,'api',NULL,1.80000000087852907179e+09);
INSERT INTO "authmw_activity" VALUES(3,'admin','admin_change','added the service account ''Roster job''',NULL,'api',NULL,1.80000000089190292356e+09);
INSERT INTO "authmw_activity" VALUES(4,'admin','admin_change','switched off all providers',NULL,'api',NULL,1.80000000090587210658e+09);
CREATE TABLE authmw_clients (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	name TEXT NOT NULL, 
	issuer TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	email TEXT, 
	user_id TEXT NOT NULL, 
	active BOOLEAN NOT NULL, 
	created_at DOUBLE NOT NULL, 
	updated_at DOUBLE NOT NULL
);
INSERT INTO "authmw_clients" VALUES(1,'Roster job','https://issuer.test','1047',NULL,'42',1,1.80000000088511753083e+09,1.80000000088511753083e+09);
CREATE TABLE authmw_events (
	webhook TEXT NOT NULL, 
	id TEXT NOT NULL, 
	type TEXT NOT NULL, 
	payload TEXT, 
	received_at DOUBLE NOT NULL, 
	PRIMARY KEY (webhook, id)
);
INSERT INTO "authmw_events" VALUES('local','evt_1','user.merged',NULL,1.80000000089616584778e+09);
CREATE TABLE authmw_links (
	issuer TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	user_id TEXT NOT NULL, 
	provider TEXT NOT NULL, 
	label TEXT NOT NULL, 
	state TEXT NOT NULL, 
	created_at DOUBLE NOT NULL, 
	last_used_at DOUBLE, 
	PRIMARY KEY (issuer, subject)
);
INSERT INTO "authmw_links" VALUES('https://login.test','ada','4c0173942f1947ac94bee892061d1daa','local','ada@example.com','active',1.80000000061945533754e+09,1.80000000063241028785e+09);
INSERT INTO "authmw_links" VALUES('https://login.test','bo','4acc37f250f04c2e8ff47e678e87a72d','local','bo@example.com','active',1.80000000081556582442e+09,1.80000000082105731961e+09);
CREATE TABLE authmw_merges (
	issuer TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	survivor TEXT NOT NULL, 
	via TEXT NOT NULL, 
	occurred_at DOUBLE NOT NULL, 
	PRIMARY KEY (issuer, subject)
);
INSERT INTO "authmw_merges" VALUES('https://login.test','old','ada','event',1.80000000089580845831e+09);
CREATE TABLE authmw_sessions (
	id TEXT NOT NULL, 
	user_id TEXT NOT NULL, 
	provider TEXT NOT NULL, 
	issuer TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	sid TEXT, 
	profile TEXT NOT NULL, 
	tokens TEXT, 
	refresh_at DOUBLE, 
	agent TEXT, 
	address TEXT, 
	created_at DOUBLE NOT NULL, 
	seen_at DOUBLE NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_sessions" VALUES('998a6564ce685faa93a7326368e5ae839f7bdbf4ee2fd5fb300f69c7bccf7145','4c0173942f1947ac94bee892061d1daa','local','https://login.test','ada','11f272958ae84def','{"email": "ada@example.com", "email_verified": true, "name": "Ada", "first_name": null, "last_name": null, "claims": {"iss": "https://login.test", "aud": "local-client", "sub": "ada", "iat": 1800000000, "exp": 1800003600, "name": "Ada", "email": "ada@example.com", "email_verified": true, "sid": "11f272958ae84def"}}','gAAAAABrSdIA0wZSV7Sx8Er_tB2Kmq5MxRNpGZWVE03fFlmePv7FcOxi9lg-7HY7M2ZbyIgT0fPqJCEvWTckDDdc7Cyu1fjuxpp3zQguW08o5xVduYxeuCkrKn4nPJrnypzhFnXEa2DTKeoJB_0K48RycIpqkYkNJg==',1.80000360064303874963e+09,NULL,'127.0.0.1',1.80000000064303874967e+09,1.80000000064303874967e+09,1.80008640064303874969e+09);
CREATE TABLE authmw_state (
	name TEXT NOT NULL, 
	value TEXT NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "authmw_state" VALUES('switch *','off');
CREATE TABLE authmw_tickets (
	id TEXT NOT NULL, 
	owner TEXT NOT NULL, 
	data TEXT NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_tickets" VALUES('2c18ca483e76a3f9554476bef8ad5c0d9500f4100f5f4e6e6ea610f1ef43d223','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420044684219366e+09);
INSERT INTO "authmw_tickets" VALUES('1f96d6731a4812c65236b99638882aa7e474ea1b380ab7aa1a2ba7412d8c5d19','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420059395480152e+09);
INSERT INTO "authmw_tickets" VALUES('2c99b117bcdece64a2ed0ef7df14758cd68b94a79bb10efc6556cf82520c3ec1','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','0',4.95360000071968173971e+09);
INSERT INTO "authmw_tickets" VALUES('9c1ee3fa5711645365c23ba7301f2a8947f35888efcfdb06a930583dfc551084','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','1',4.9536000007212276459e+09);
INSERT INTO "authmw_tickets" VALUES('b34215e8e5e005bf0492e8ec3d69da3292b1758b3ce087e8504c4fb80fcac898','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','2',4.95360000072250556942e+09);
INSERT INTO "authmw_tickets" VALUES('c4329e73f71041c2bb599985cf3ce33c8b95d7f6bd923d87e0daf3bbba5b9d8e','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','3',4.9536000007238092423e+09);
INSERT INTO "authmw_tickets" VALUES('f08f2c95d6dd95c2a55df83ae19160b71d9322b2af152343fcc058816bcf8164','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','4',4.95360000072498226145e+09);
INSERT INTO "authmw_tickets" VALUES('eb16ddb151beb6395d508d391c133a779f638b1b693f33233c7c971bf74ffd5c','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','5',4953600000.72613);
INSERT INTO "authmw_tickets" VALUES('aef0526eb24336ce62f2802de204b88b4d0c65c4714cf0606ca99d808be8c2d3','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','6',4.95360000072736167886e+09);
INSERT INTO "authmw_tickets" VALUES('173803157ed2712511549e4ae9efcdeca46b295b32ce07bc4b71ca9e6eb80ee1','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','7',4.95360000072849273678e+09);
INSERT INTO "authmw_tickets" VALUES('aa55c5ddc1de06384f3c56cf84f7610328020fe5e4c1230ce007065a73a236e8','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','8',4.95360000072975540166e+09);
INSERT INTO "authmw_tickets" VALUES('2af63906772651bd9be49ef1bfa7ad94bc46d17bc4965b21ea8a81e5bb3ac639','b5c1c0770ccfc54e84669c11b803fb5b9a996765d20f30698df69a1babd51ac7','9',4.95360000073090362554e+09);
INSERT INTO "authmw_tickets" VALUES('089e289c7a7f33da5bf8f7d53e66fe138d0369982be71aaa6700cc742d3949fc','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420075655388832e+09);
INSERT INTO "authmw_tickets" VALUES('8e598cf42f26d01057b4a89a6acef258c4f39c67471365fedf6e249e6d542d62','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420080160641669e+09);
INSERT INTO "authmw_tickets" VALUES('1005f053d152b6a45b61b1ada086fd113272785f043d219ebb59286692ecdbf6','6be4ef436dfe852567829cc26f7e20ef0353706c05a34a368ff29c7b2fa6060b','gAAAAABrSdIAax5akQ9XVzjQOYDYExKeE-_-by0nNcZAoh_VOhiq4ZS0Y22ylb04W7srX39XLV4Iie37UV1zjsEMq8h7d_TPAwGbf60mLijdqTNt4HCG9v01xxi0KN06XD8L-YqqpQ1C256U4zx7tvZX8nQKNplTlA==',1.80060480087080478674e+09);
CREATE TABLE authmw_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT authmw_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "authmw_version" VALUES('1');
CREATE UNIQUE INDEX authmw_accounts_email ON authmw_accounts (email_key);
CREATE INDEX authmw_links_user ON authmw_links (user_id);
CREATE INDEX authmw_sessions_sid ON authmw_sessions (sid);
CREATE INDEX authmw_sessions_user ON authmw_sessions (user_id);
CREATE INDEX authmw_sessions_subject ON authmw_sessions (issuer, subject);
CREATE INDEX authmw_sessions_expiry ON authmw_sessions (expires_at);
CREATE INDEX authmw_tickets_expiry ON authmw_tickets (expires_at);
CREATE INDEX authmw_tickets_owner ON authmw_tickets (owner);
CREATE UNIQUE INDEX authmw_clients_subject ON authmw_clients (issuer, subject);
CREATE INDEX authmw_merges_survivor ON authmw_merges (issuer, survivor);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('authmw_clients',1);
COMMIT;
