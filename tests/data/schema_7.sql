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
INSERT INTO "authmw_accounts" VALUES('bf8ead360f994e66900c8981afb701c8','ada@example.com','ada@example.com','Ada','local','{"company": "Tides Ltd"}',0,0,'gAAAAABrSdIAb-xwkIDP7Pf7p34n0yhp1tiqc1i7KDKqeHxOnJj-2pQNcxj0V4MTL2YyJzXOVXQfPBjsnveTkoydrfo60bt9JEzjEp2yrp8DvAcbfTF8o6_6LeL9sgkl-c-Jj3CbSqbS',60000000,1.80000000027059650423e+09);
INSERT INTO "authmw_accounts" VALUES('20c6db4b4828477b98846f8676ae43f3','bo@example.com','bo@example.com','Bo','local','{"company": "x"}',1,0,NULL,0,1.80000000041844248777e+09);
INSERT INTO "authmw_accounts" VALUES('0e545c04a1194db39b58b610674ba110','new@example.com','new@example.com',NULL,NULL,'{}',0,0,NULL,0,1.80000000067140817645e+09);
CREATE TABLE authmw_activity (
	id INTEGER NOT NULL, 
	kind TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	detail TEXT NOT NULL, 
	provider TEXT, 
	actor TEXT, 
	address TEXT, 
	at DOUBLE NOT NULL, search_text TEXT, user_id TEXT, issuer TEXT, subject TEXT, email TEXT, name TEXT, actor_id TEXT, client TEXT, old_values TEXT, new_values TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_activity" VALUES(1,'admin','admin_change','disabled ''bo@example.com''',NULL,'api',NULL,1.80000000059562897686e+09,'admin_change
disabled ''bo@example.com''
api',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authmw_activity" VALUES(2,'admin','admin_change','deleted ''0b66d5fdba304918a63a0fd767a8344f''',NULL,'api',NULL,1.80000000064963603012e+09,'admin_change
deleted ''0b66d5fdba304918a63a0fd767a8344f''
api',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authmw_activity" VALUES(3,'admin','admin_change','invited ''new@example.com''',NULL,'api',NULL,1.80000000068209505084e+09,'admin_change
invited ''new@example.com''
api',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authmw_activity" VALUES(4,'admin','admin_change','added the service account ''Roster job''',NULL,'api',NULL,1.8000000006941258907e+09,'admin_change
added the service account ''roster job''
api',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authmw_activity" VALUES(5,'admin','admin_change','switched off all providers',NULL,'api',NULL,1.80000000072446298595e+09,'admin_change
switched off all providers
api',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "authmw_activity" VALUES(6,'admin','admin_change','set the email of ''ada@example.com''',NULL,'root@example.com','192.0.2.7',1.80000000515561795234e+09,'admin_change
set the email of ''ada@example.com''
bf8ead360f994e66900c8981afb701c8
ada@example.com
ada
root@example.com
192.0.2.7
émile@example.com','bf8ead360f994e66900c8981afb701c8',NULL,NULL,'ada@example.com','Ada','1',NULL,'{"email": "\u00e9mile@example.com"}','{"email": "ada@example.com"}');
CREATE TABLE authmw_changes (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	name TEXT NOT NULL
);
INSERT INTO "authmw_changes" VALUES(1,'*');
INSERT INTO "authmw_changes" VALUES(2,'subject ada');
INSERT INTO "authmw_changes" VALUES(3,'account bf8ead360f994e66900c8981afb701c8');
INSERT INTO "authmw_changes" VALUES(4,'subject ada');
INSERT INTO "authmw_changes" VALUES(5,'subject ada');
INSERT INTO "authmw_changes" VALUES(6,'subject bo');
INSERT INTO "authmw_changes" VALUES(7,'account 20c6db4b4828477b98846f8676ae43f3');
INSERT INTO "authmw_changes" VALUES(8,'subject bo');
INSERT INTO "authmw_changes" VALUES(9,'subject bo');
INSERT INTO "authmw_changes" VALUES(10,'subject cy');
INSERT INTO "authmw_changes" VALUES(11,'account 0b66d5fdba304918a63a0fd767a8344f');
INSERT INTO "authmw_changes" VALUES(12,'subject cy');
INSERT INTO "authmw_changes" VALUES(13,'subject cy');
INSERT INTO "authmw_changes" VALUES(14,'account bf8ead360f994e66900c8981afb701c8');
INSERT INTO "authmw_changes" VALUES(15,'account 20c6db4b4828477b98846f8676ae43f3');
INSERT INTO "authmw_changes" VALUES(16,'session 40330cd522f1bb5ebcc5a52bc00c46c34165eafe3a7106a0615a7ca4d6902e52');
INSERT INTO "authmw_changes" VALUES(17,'session 3ce798e11051b7b4bd7dcacb282db64a4a8668afa382f9dc14785f040846d535');
INSERT INTO "authmw_changes" VALUES(18,'subject cy');
INSERT INTO "authmw_changes" VALUES(19,'account 0b66d5fdba304918a63a0fd767a8344f');
INSERT INTO "authmw_changes" VALUES(20,'account 0b66d5fdba304918a63a0fd767a8344f');
INSERT INTO "authmw_changes" VALUES(21,'account 0e545c04a1194db39b58b610674ba110');
INSERT INTO "authmw_changes" VALUES(22,'subject 1047');
INSERT INTO "authmw_changes" VALUES(23,'subject ada');
INSERT INTO "authmw_changes" VALUES(24,'subject old');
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
INSERT INTO "authmw_clients" VALUES(1,'Roster job','https://issuer.test','1047',NULL,'42',1,1.80000000068985700606e+09,1.80000000068985700606e+09);
CREATE TABLE authmw_disputes (
	user_id TEXT NOT NULL, 
	issuer TEXT NOT NULL, 
	email TEXT NOT NULL, 
	subject TEXT, 
	PRIMARY KEY (user_id, issuer)
);
CREATE TABLE authmw_email_sources (
	user_id TEXT NOT NULL, 
	issuer TEXT, 
	subject TEXT, 
	PRIMARY KEY (user_id)
);
CREATE TABLE authmw_events (
	webhook TEXT NOT NULL, 
	id TEXT NOT NULL, 
	type TEXT NOT NULL, 
	payload TEXT, 
	received_at DOUBLE NOT NULL, 
	PRIMARY KEY (webhook, id)
);
INSERT INTO "authmw_events" VALUES('local','evt_1','user.merged',NULL,1.80000000070520591735e+09);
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
INSERT INTO "authmw_links" VALUES('https://login.test','ada','bf8ead360f994e66900c8981afb701c8','local','ada@example.com','active',1.80000000026628899571e+09,1.80000000028187417989e+09);
INSERT INTO "authmw_links" VALUES('https://login.test','bo','20c6db4b4828477b98846f8676ae43f3','local','bo@example.com','active',1.80000000041603493688e+09,1.80000000042093420034e+09);
CREATE TABLE authmw_merges (
	issuer TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	survivor TEXT NOT NULL, 
	via TEXT NOT NULL, 
	occurred_at DOUBLE NOT NULL, 
	PRIMARY KEY (issuer, subject)
);
INSERT INTO "authmw_merges" VALUES('https://login.test','old','ada','event',1.80000000070481109611e+09);
CREATE TABLE authmw_profiles (
	issuer TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	app TEXT NOT NULL, 
	profile TEXT, 
	checked_at DOUBLE NOT NULL, 
	PRIMARY KEY (issuer, subject, app)
);
INSERT INTO "authmw_profiles" VALUES('https://login.test','ada','https://app.test','{"email": "ada@example.com", "email_verified": true, "name": "Ada", "first_name": null, "last_name": null, "claims": {"iss": "https://login.test", "aud": "local-client", "sub": "ada", "iat": 1800000000, "exp": 1800003600, "name": "Ada", "email": "ada@example.com", "email_verified": true, "roles": ["admin"], "groups": ["staff"], "sid": "a536bd641a91cf4c"}}',1800000000.31386);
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
	expires_at DOUBLE NOT NULL, auth_time BIGINT, acr TEXT, amr TEXT, second_factor BOOLEAN, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_sessions" VALUES('276540966476da7a02f830ba51e367348538f682e8889883e8ba2924dd66fad8','bf8ead360f994e66900c8981afb701c8','local','https://login.test','ada','a536bd641a91cf4c','{"email": "ada@example.com", "email_verified": true, "name": "Ada", "first_name": null, "last_name": null, "claims": {"iss": "https://login.test", "aud": "local-client", "sub": "ada", "iat": 1800000000, "exp": 1800003600, "name": "Ada", "email": "ada@example.com", "email_verified": true, "roles": ["admin"], "groups": ["staff"], "sid": "a536bd641a91cf4c"}}','gAAAAABrSdIA0M9VgE6EuCmz5fZo_D8ZJDERf58QXQ2DtkGgjKzug2Kb3hrmKyxlF_NMsqvms4JDmStS_dp1xR6AnDapqBE-EIe-s41ve2FwXNEJcq1hS8S3QJsLU_frchxe7z_uDYQf3j3af-d8E-cEQ3OGtPxqIw==',1800003600.31386,NULL,'127.0.0.1',1800000000.31386,1800000000.31386,1800086400.31386,NULL,NULL,NULL,NULL);
CREATE TABLE authmw_state (
	name TEXT NOT NULL, 
	value TEXT NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "authmw_state" VALUES('deleted 0b66d5fdba304918a63a0fd767a8344f','');
INSERT INTO "authmw_state" VALUES('switch *','off');
INSERT INTO "authmw_state" VALUES('record kept from','1800000005.1527846');
CREATE TABLE authmw_tickets (
	id TEXT NOT NULL, 
	owner TEXT NOT NULL, 
	data TEXT NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_tickets" VALUES('7091da3d7da19fe30b811c32b8fa58c735f1e1b9e562a86b03de4cb43bc0e391','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420009558510783e+09);
INSERT INTO "authmw_tickets" VALUES('045064b3547836b5cf5b44c419b1d4404eaec3fc45c1af768ef21e01c621da55','2179e47f178a2ce70ecd535d1d4e5c9a424dae7a8d3c6fd13305ae7b8eec339c','9786fdd730a7c69414a41ea7dc3de0d953abeeee5dfbc3cda17a8e9de26bc600',1.80000060015448451041e+09);
INSERT INTO "authmw_tickets" VALUES('10e902c9cfe154555606bf328dd7480b10cab525b401836e1bbf2a6a4dbeac81','43dc8c68534a409791ede1d7f95d9258edddd3685995c540cf10925b0ff94ebc','9786fdd730a7c69414a41ea7dc3de0d953abeeee5dfbc3cda17a8e9de26bc600',1.80000060016090774536e+09);
INSERT INTO "authmw_tickets" VALUES('879f018c3adc4b8f89e940d84ef4f30c011c7ac7f102dd10b8d86f5b6f842ee9','695ae9b9322a80392a1979b656ad8805829e3cb2d417f186ecfdaf1be6386ad5','9786fdd730a7c69414a41ea7dc3de0d953abeeee5dfbc3cda17a8e9de26bc600',1.8000006001621541977e+09);
INSERT INTO "authmw_tickets" VALUES('44e512b6b7dad902ca0f6a7f2281b9d6b9dec9408d8254015bf0a2106c6e35e0','90e7e597c169d6d235ba6bd692c85b1845be3b195f377aff22d7ddf500980b4a','9786fdd730a7c69414a41ea7dc3de0d953abeeee5dfbc3cda17a8e9de26bc600',1.80000060016370964054e+09);
INSERT INTO "authmw_tickets" VALUES('2cfe4a77ef1d292d06868dd6342e3d7ab3cc7661c1736cfea377a06c4b50b39a','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420022907209396e+09);
INSERT INTO "authmw_tickets" VALUES('6b3372e24a9759e1ac4940f17b67d77f42b5fc473890a2e84e5db95a23d0fde0','d5ea64f2cb79a7ee772bfffd46c4ca87316182d5338cbd80d79845bd58fc2a5b','{"groups": ["staff"], "email": "ada@example.com", "": "example.com"}',4.95360000028775405902e+09);
INSERT INTO "authmw_tickets" VALUES('813d7de8a1485730b187e1558ff3afbd7128bf5975536ba9acde0d5730604dcb','397c6c812b939e03d1bc4d74b550ea9d6dfc59159f37349d10bd7d8941cde195','',1.80000030034470343597e+09);
INSERT INTO "authmw_tickets" VALUES('dc506224a43e2646c141953e6e522d4bab564124737aa2300732de79566ef506','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420036595582956e+09);
INSERT INTO "authmw_tickets" VALUES('738043660326d0e72db662af5016f67a052b22083855b88e63087e0ee23c03f2','2179e47f178a2ce70ecd535d1d4e5c9a424dae7a8d3c6fd13305ae7b8eec339c','592efa0741b319a733820a70b0ca1e9087e6a6e8a2af227e3564736b1566ffa7',1.80000060039408802982e+09);
INSERT INTO "authmw_tickets" VALUES('c858d99174b81e1a04f5f733b475571fa6b9c5ef4d1ef79d98d6a539c220a1ee','b1df7f4a8cd5682ea6d09d99a113ae3d04a86e4148047088e73920e7881f66bc','592efa0741b319a733820a70b0ca1e9087e6a6e8a2af227e3564736b1566ffa7',1.80000060039677524563e+09);
INSERT INTO "authmw_tickets" VALUES('1b5a2ebda689cccec95935b52e221cfb2f0b7c6a334d059d89338549ae4b657c','35965019c31dcbeab7f501c0aae1a56a130ea9d23b5937f8bd2a0e2679d4ca36','592efa0741b319a733820a70b0ca1e9087e6a6e8a2af227e3564736b1566ffa7',1.80000060039809298521e+09);
INSERT INTO "authmw_tickets" VALUES('60d573c19e628bc15f4e342b1303de7cb32508624dcac3be218d1aae7fdf49c0','90e7e597c169d6d235ba6bd692c85b1845be3b195f377aff22d7ddf500980b4a','592efa0741b319a733820a70b0ca1e9087e6a6e8a2af227e3564736b1566ffa7',1.80000060039891648291e+09);
INSERT INTO "authmw_tickets" VALUES('19effcca80ce4e21d913681f124578fc4c2e6195eb5510976f8fb6dfddf4919d','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420040666055674e+09);
INSERT INTO "authmw_tickets" VALUES('f09099d658702506b372c6dd86729ac93636de539bc496513b0b11bbdb3ddb7b','d5ea64f2cb79a7ee772bfffd46c4ca87316182d5338cbd80d79845bd58fc2a5b','{"groups": ["staff"], "email": "bo@example.com", "": "example.com"}',4.95360000042400550838e+09);
INSERT INTO "authmw_tickets" VALUES('d3644640ae3c27e2292bf7883b7a6c43200bdc5ec1f7d3652b50f0a47d66c7e0','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420045095610617e+09);
INSERT INTO "authmw_tickets" VALUES('51690db489dafc619e881578e1d726b752f240aae99f5b1db0403d7cce0cabb0','2179e47f178a2ce70ecd535d1d4e5c9a424dae7a8d3c6fd13305ae7b8eec339c','60b3e379e0143990ecdf2bf647283162649b70ca45bdd3b697df08a7aba6a734',1.80000060047645211221e+09);
INSERT INTO "authmw_tickets" VALUES('a99c5d86cdbee3c7c3d1e9b68b5b0dd4105c478b8e72aa0cbc743077697ea312','6015d0cd88741b24742daf37cbf230edeb6cd817d7c46c567b59ffcc4f69f067','60b3e379e0143990ecdf2bf647283162649b70ca45bdd3b697df08a7aba6a734',1.80000060047871279708e+09);
INSERT INTO "authmw_tickets" VALUES('1dffdf80ea743a34e5b4275a76e80b7d915defe7f684ec2ca1157b561b65e7e6','46fc72b995995d25c8aed547cb587a82bd35d3731a108cab4e774926feddac09','60b3e379e0143990ecdf2bf647283162649b70ca45bdd3b697df08a7aba6a734',1.80000060047960877421e+09);
INSERT INTO "authmw_tickets" VALUES('faf7efbcaef4a225b54c81075177201659f42811fe857ad8e57b721f9237e384','90e7e597c169d6d235ba6bd692c85b1845be3b195f377aff22d7ddf500980b4a','60b3e379e0143990ecdf2bf647283162649b70ca45bdd3b697df08a7aba6a734',1.80000060048042321205e+09);
INSERT INTO "authmw_tickets" VALUES('c30a4045006f623253c7bf5794b9634e58879493e6a5aec7d84145b6cdb934cb','513017c381028c169af7b1e5fcc64f23f6c8f0df67632980389ca1c950349671','/',1.80000420048884677889e+09);
INSERT INTO "authmw_tickets" VALUES('b2b56d5e5aafda31d483a28022e6e118efb91267d71f5f9833a85796baff68bd','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','0',4.95360000056368446341e+09);
INSERT INTO "authmw_tickets" VALUES('376efafdb4908647e7527076101a8c4b7bb2879ecd1b6abfe8f91fd0eba59020','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','1',4.95360000056448745737e+09);
INSERT INTO "authmw_tickets" VALUES('9143ebb3997f252f5e2b0d94edb248c5b06108ea64f123c847b4dabab54f65ca','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','2',4953600000.56501);
INSERT INTO "authmw_tickets" VALUES('640a8ca55a241759eb0a8d139760e57f247860027fc45bfaf032b95a68252f5f','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','3',4.95360000056598186483e+09);
INSERT INTO "authmw_tickets" VALUES('6519b90c4c094fea44ef62195f74a4eba5f86241fc94fe790bd3eb9a5d3eede4','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','4',4.95360000056699371342e+09);
INSERT INTO "authmw_tickets" VALUES('ab60f96519e7bc655c8a1e1d3350213304d622d67367a1459d48665ff60e27a9','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','5',4.95360000056881713851e+09);
INSERT INTO "authmw_tickets" VALUES('ca565cc5141f148b64b054b4089561f449b6f3a5fc77bbeed9b764ffef74a2a2','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','6',4.95360000056971549976e+09);
INSERT INTO "authmw_tickets" VALUES('bfe3fb54830ee1b9fefbb1acfeac9393e9020c47b3264597c548508603ef5ad9','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','7',4.95360000057135772691e+09);
INSERT INTO "authmw_tickets" VALUES('1702bff26e312674c683c78514644ac7b6687c525ebf698d1bee21c25736f378','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','8',4.95360000057224559785e+09);
INSERT INTO "authmw_tickets" VALUES('b1632224097dd5b3fb8973de3ff787ee3a81796ba00cc98b9bf4b028b4c2494e','68e3fd35ac1b08681af0d2927d4e4dea5063907095889bcb9d62d99c3820f498','9',4953600000.57301);
INSERT INTO "authmw_tickets" VALUES('de62c34ce72f0c95e7d90b4c457003637ebaf4b703fd23e5d4d2322b08c8b1b8','d66cac86b028abc2e5b64b2c32291d849bc2cb876530d04b6ed402f37a375be5','gAAAAABrSdIAoFBe6bxxUeoHCeyHkrXAkzsktQ7bqk6o21nQn5PPlXvCONjtsEsRy4JXgjEuw_mKQ_D7z02n5AUhuz0bWzDFyNL0D_fiB2z3LKFCl0X9nWnDevYxgikz6ugy8SSsH1wWdhqipJQYRL0Jc82nA3bIlQ==',1.80060480067685866351e+09);
CREATE TABLE authmw_tokens (
	id TEXT NOT NULL, 
	digest TEXT NOT NULL, 
	user_id TEXT NOT NULL, 
	provider TEXT NOT NULL, 
	issuer TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	app TEXT NOT NULL, 
	base_url TEXT NOT NULL, 
	name TEXT NOT NULL, 
	scopes TEXT NOT NULL, 
	read_only BOOLEAN NOT NULL, 
	created_at DOUBLE NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	last_used_at DOUBLE, 
	PRIMARY KEY (id)
);
INSERT INTO "authmw_tokens" VALUES('59830bf64619b0aa','e913b0f4db87abd46cf8833400f7b2eb4fa26e1e0ea869a3c6a2e7fce280fc5d','bf8ead360f994e66900c8981afb701c8','local','https://login.test','ada','https://app.test','https://app.test','laptop','read',0,1.80000000225239729879e+09,1.8077760022523972988e+09,NULL);
CREATE TABLE authmw_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT authmw_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "authmw_version" VALUES('7');
CREATE UNIQUE INDEX authmw_accounts_email ON authmw_accounts (email_key);
CREATE INDEX authmw_links_user ON authmw_links (user_id);
CREATE INDEX authmw_sessions_expiry ON authmw_sessions (expires_at);
CREATE INDEX authmw_sessions_user ON authmw_sessions (user_id);
CREATE INDEX authmw_sessions_subject ON authmw_sessions (issuer, subject);
CREATE INDEX authmw_sessions_sid ON authmw_sessions (sid);
CREATE INDEX authmw_tickets_expiry ON authmw_tickets (expires_at);
CREATE INDEX authmw_tickets_owner ON authmw_tickets (owner);
CREATE UNIQUE INDEX authmw_clients_subject ON authmw_clients (issuer, subject);
CREATE INDEX authmw_merges_survivor ON authmw_merges (issuer, survivor);
CREATE TRIGGER authmw_sessions_update AFTER UPDATE ON authmw_sessions WHEN (OLD.user_id IS NOT NEW.user_id OR OLD.provider IS NOT NEW.provider OR OLD.issuer IS NOT NEW.issuer OR OLD.subject IS NOT NEW.subject OR OLD.profile IS NOT NEW.profile OR OLD.created_at IS NOT NEW.created_at OR NEW.seen_at < OLD.seen_at OR NEW.expires_at < OLD.expires_at OR NEW.refresh_at < OLD.refresh_at) BEGIN INSERT INTO authmw_changes (name) SELECT 'session ' || OLD.id UNION SELECT 'session ' || NEW.id; END;
CREATE TRIGGER authmw_sessions_delete AFTER DELETE ON authmw_sessions  BEGIN INSERT INTO authmw_changes (name) SELECT 'session ' || OLD.id; END;
CREATE TRIGGER authmw_accounts_insert AFTER INSERT ON authmw_accounts  BEGIN INSERT INTO authmw_changes (name) SELECT 'account ' || NEW.id; END;
CREATE TRIGGER authmw_accounts_update AFTER UPDATE ON authmw_accounts WHEN (OLD.id IS NOT NEW.id OR OLD.email IS NOT NEW.email OR OLD.name IS NOT NEW.name OR OLD.provider IS NOT NEW.provider OR OLD.disabled IS NOT NEW.disabled OR OLD.totp_secret IS NOT NEW.totp_secret) BEGIN INSERT INTO authmw_changes (name) SELECT 'account ' || OLD.id UNION SELECT 'account ' || NEW.id; END;
CREATE TRIGGER authmw_accounts_delete AFTER DELETE ON authmw_accounts  BEGIN INSERT INTO authmw_changes (name) SELECT 'account ' || OLD.id; END;
CREATE TRIGGER authmw_links_insert AFTER INSERT ON authmw_links  BEGIN INSERT INTO authmw_changes (name) SELECT 'subject ' || NEW.subject; END;
CREATE TRIGGER authmw_links_update AFTER UPDATE ON authmw_links WHEN (OLD.issuer IS NOT NEW.issuer OR OLD.subject IS NOT NEW.subject OR OLD.user_id IS NOT NEW.user_id OR OLD.provider IS NOT NEW.provider OR OLD.label IS NOT NEW.label OR OLD.state IS NOT NEW.state) BEGIN INSERT INTO authmw_changes (name) SELECT 'subject ' || OLD.subject UNION SELECT 'subject ' || NEW.subject; END;
CREATE TRIGGER authmw_links_delete AFTER DELETE ON authmw_links  BEGIN INSERT INTO authmw_changes (name) SELECT 'subject ' || OLD.subject; END;
CREATE TRIGGER authmw_merges_insert AFTER INSERT ON authmw_merges  BEGIN INSERT INTO authmw_changes (name) SELECT 'subject ' || NEW.subject UNION SELECT 'subject ' || NEW.survivor; END;
CREATE TRIGGER authmw_merges_update AFTER UPDATE ON authmw_merges WHEN (OLD.issuer IS NOT NEW.issuer OR OLD.subject IS NOT NEW.subject OR OLD.survivor IS NOT NEW.survivor) BEGIN INSERT INTO authmw_changes (name) SELECT 'subject ' || OLD.subject UNION SELECT 'subject ' || OLD.survivor UNION SELECT 'subject ' || NEW.subject UNION SELECT 'subject ' || NEW.survivor; END;
CREATE TRIGGER authmw_merges_delete AFTER DELETE ON authmw_merges  BEGIN INSERT INTO authmw_changes (name) SELECT 'subject ' || OLD.subject UNION SELECT 'subject ' || OLD.survivor; END;
CREATE TRIGGER authmw_clients_insert AFTER INSERT ON authmw_clients  BEGIN INSERT INTO authmw_changes (name) SELECT 'subject ' || NEW.subject; END;
CREATE TRIGGER authmw_clients_update AFTER UPDATE ON authmw_clients WHEN (OLD.name IS NOT NEW.name OR OLD.issuer IS NOT NEW.issuer OR OLD.subject IS NOT NEW.subject OR OLD.user_id IS NOT NEW.user_id OR OLD.active IS NOT NEW.active) BEGIN INSERT INTO authmw_changes (name) SELECT 'subject ' || OLD.subject UNION SELECT 'subject ' || NEW.subject; END;
CREATE TRIGGER authmw_clients_delete AFTER DELETE ON authmw_clients  BEGIN INSERT INTO authmw_changes (name) SELECT 'subject ' || OLD.subject; END;
CREATE TRIGGER authmw_changes_trim AFTER INSERT ON authmw_changes FOR EACH ROW WHEN (NEW.id % 1000 = 0) BEGIN DELETE FROM authmw_changes WHERE id BETWEEN NEW.id - 12000 AND NEW.id - 10000; END;
CREATE TRIGGER authmw_state_source_insert AFTER INSERT ON authmw_state FOR EACH ROW WHEN (substr(NEW.name, 1, 11) = 'address of ') BEGIN 
INSERT INTO authmw_email_sources (user_id, issuer, subject)
SELECT substr(note.name, 12),
    coalesce(link.issuer, nullif(substr(note.value, 1, instr(note.value || ' ', ' ') - 1), '')),
    coalesce(link.subject, nullif(substr(note.value, instr(note.value || ' ', ' ') + 1), ''))
FROM (SELECT NEW.name AS name, NEW.value AS value) AS note LEFT JOIN authmw_links AS link
    ON link.user_id = substr(note.name, 12) AND link.issuer || ' ' || link.subject = note.value
WHERE substr(note.name, 1, 11) = 'address of '
ON CONFLICT (user_id) DO UPDATE SET issuer = excluded.issuer, subject = excluded.subject; END;
CREATE TRIGGER authmw_state_source_update AFTER UPDATE ON authmw_state FOR EACH ROW WHEN (substr(NEW.name, 1, 11) = 'address of ') BEGIN 
INSERT INTO authmw_email_sources (user_id, issuer, subject)
SELECT substr(note.name, 12),
    coalesce(link.issuer, nullif(substr(note.value, 1, instr(note.value || ' ', ' ') - 1), '')),
    coalesce(link.subject, nullif(substr(note.value, instr(note.value || ' ', ' ') + 1), ''))
FROM (SELECT NEW.name AS name, NEW.value AS value) AS note LEFT JOIN authmw_links AS link
    ON link.user_id = substr(note.name, 12) AND link.issuer || ' ' || link.subject = note.value
WHERE substr(note.name, 1, 11) = 'address of '
ON CONFLICT (user_id) DO UPDATE SET issuer = excluded.issuer, subject = excluded.subject; END;
CREATE TRIGGER authmw_state_source_delete AFTER DELETE ON authmw_state FOR EACH ROW WHEN (substr(OLD.name, 1, 11) = 'address of ') BEGIN DELETE FROM authmw_email_sources WHERE user_id = substr(OLD.name, 12); END;
CREATE TRIGGER authmw_state_dispute_insert AFTER INSERT ON authmw_state FOR EACH ROW WHEN (substr(NEW.name, 1, 11) = 'reassigned ') BEGIN 
INSERT INTO authmw_disputes (user_id, issuer, email)
SELECT substr(name, 12), substr(front, 1, length(front) - 1), substr(value, length(front) + 1)
FROM (SELECT name, value, rtrim(value, replace(value, ' ', '')) AS front FROM (SELECT NEW.name AS name, NEW.value AS value) AS note
    WHERE substr(name, 1, 11) = 'reassigned ') AS split
WHERE front <> ''
ON CONFLICT (user_id, issuer) DO UPDATE SET email = excluded.email; END;
CREATE TRIGGER authmw_state_dispute_update AFTER UPDATE ON authmw_state FOR EACH ROW WHEN (substr(NEW.name, 1, 11) = 'reassigned ') BEGIN 
INSERT INTO authmw_disputes (user_id, issuer, email)
SELECT substr(name, 12), substr(front, 1, length(front) - 1), substr(value, length(front) + 1)
FROM (SELECT name, value, rtrim(value, replace(value, ' ', '')) AS front FROM (SELECT NEW.name AS name, NEW.value AS value) AS note
    WHERE substr(name, 1, 11) = 'reassigned ') AS split
WHERE front <> ''
ON CONFLICT (user_id, issuer) DO UPDATE SET email = excluded.email; END;
CREATE TRIGGER authmw_state_dispute_delete AFTER DELETE ON authmw_state FOR EACH ROW WHEN (substr(OLD.name, 1, 11) = 'reassigned ') BEGIN 
DELETE FROM authmw_disputes
WHERE user_id = substr(OLD.name, 12) AND issuer || ' ' || email = OLD.value; END;
CREATE UNIQUE INDEX authmw_tokens_digest ON authmw_tokens (digest);
CREATE INDEX authmw_tokens_user ON authmw_tokens (user_id);
CREATE INDEX authmw_tokens_subject ON authmw_tokens (issuer, subject);
CREATE INDEX authmw_tokens_expiry ON authmw_tokens (expires_at);
CREATE TRIGGER authmw_tokens_delete AFTER DELETE ON authmw_tokens  BEGIN INSERT INTO authmw_changes (name) SELECT 'token ' || OLD.id; END;
CREATE TRIGGER authmw_tokens_update AFTER UPDATE ON authmw_tokens WHEN (OLD.digest IS NOT NEW.digest OR OLD.user_id IS NOT NEW.user_id OR OLD.issuer IS NOT NEW.issuer OR OLD.subject IS NOT NEW.subject OR OLD.app IS NOT NEW.app OR OLD.base_url IS NOT NEW.base_url OR OLD.scopes IS NOT NEW.scopes OR OLD.read_only IS NOT NEW.read_only OR OLD.expires_at IS NOT NEW.expires_at) BEGIN INSERT INTO authmw_changes (name) SELECT 'token ' || OLD.id; END;
CREATE TRIGGER authmw_profiles_delete AFTER DELETE ON authmw_profiles  BEGIN INSERT INTO authmw_changes (name) SELECT 'profile ' || OLD.subject; END;
CREATE TRIGGER authmw_profiles_update AFTER UPDATE ON authmw_profiles WHEN (OLD.issuer IS NOT NEW.issuer OR OLD.subject IS NOT NEW.subject OR OLD.app IS NOT NEW.app OR OLD.profile IS NOT NEW.profile) BEGIN INSERT INTO authmw_changes (name) SELECT 'profile ' || OLD.subject; END;
CREATE INDEX authmw_activity_user ON authmw_activity (user_id, kind, id);
CREATE INDEX authmw_activity_kind ON authmw_activity (kind, id);
CREATE INDEX authmw_activity_time ON authmw_activity (at);
CREATE INDEX authmw_accounts_newest ON authmw_accounts (created_at DESC, id);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('authmw_changes',24);
INSERT INTO "sqlite_sequence" VALUES('authmw_clients',1);
COMMIT;
