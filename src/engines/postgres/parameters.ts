import { ignored, OFF, onOff, type Parameters, refused, SHARED_PARAMETERS } from '../parameters.js';

/** Together with the shared parameters, this is all that libpq 18 takes. */
const LIBPQ: Parameters = {
  hostaddr: 'hostAddress',
  service: 'service',
  servicefile: 'serviceFile',
  passfile: 'passwordFile',
  channel_binding: 'channelBinding',
  require_auth: 'requireAuth',
  target_session_attrs: 'targetSession',
  // JDBC's loadBalanceHosts counts as the same name, and takes true or false.
  load_balance_hosts: {
    choices: {
      disable: { shuffleHosts: false },
      random: { shuffleHosts: true },
      false: { shuffleHosts: false },
      true: { shuffleHosts: true },
    },
  },
  fallback_application_name: 'fallbackApplicationName',
  keepalives: onOff({ keepAlive: true }, { keepAlive: false }),
  keepalives_idle: 'keepAliveIdle',
  sslcrldir: 'sslCrlFolder',
  sslcertmode: 'sslCertMode',
  sslnegotiation: { choices: { postgres: { sslDirect: false }, direct: { sslDirect: true } } },
  sslsni: onOff({ sslSni: true }, { sslSni: false }),
  ssl_min_protocol_version: 'sslMinVersion',
  ssl_max_protocol_version: 'sslMaxVersion',
  ...refused('gssencmode', 'the driver has no GSSAPI encryption', /^(disable|allow|prefer)$/i),
  ...refused('replication', 'migrations cannot run on a replication connection', OFF),
  ...refused('requirepeer', 'Node cannot find out which user is behind a socket'),
  ...refused('min_protocol_version', 'the driver speaks version 3.0 of the protocol only', /^3\.0$/),
  ...refused('sslkeylogfile', 'the keys of a TLS session are never written to a file'),
  ...refused('scram_client_key scram_server_key', 'the driver needs the password itself'),
  ...refused('oauth_issuer oauth_client_id oauth_client_secret oauth_scope', 'the driver has no OAuth login'),
  // Text always travels as UTF-8, Node cannot tune TCP this finely, and the rest tune features that are never used.
  ...ignored(`client_encoding keepalives_interval keepalives_count tcp_user_timeout sslcompression max_protocol_version
    krbsrvname gsslib gssdelegation`),
};

const JDBC: Parameters = {
  currentSchema: 'currentSchema',
  // JDBC tells a primary from a secondary by whether the session can write.
  targetServerType: {
    choices: {
      any: { targetSession: 'any' },
      primary: { targetSession: 'read-write' },
      master: { targetSession: 'read-write' },
      secondary: { targetSession: 'read-only' },
      slave: { targetSession: 'read-only' },
      preferprimary: { targetSession: 'prefer-primary' },
      prefersecondary: { targetSession: 'prefer-standby' },
      preferslave: { targetSession: 'prefer-standby' },
    },
  },
  sslfactory: {
    choices: {
      'org.postgresql.ssl.nonvalidatingfactory': { sslUnchecked: true },
      'org.postgresql.ssl.defaultjavasslfactory': { sslMode: 'strict' },
      'org.postgresql.ssl.libpqfactory': {},
    },
  },
  ...refused(
    'sslfactoryarg sslhostnameverifier sslpasswordcallback authenticationPluginClassName',
    'it needs a Java class',
  ),
  ...ignored(`prepareThreshold preparedStatementCacheQueries preparedStatementCacheSizeMiB preferQueryMode
    defaultRowFetchSize reWriteBatchedInserts stringtype binaryTransfer binaryTransferEnable binaryTransferDisable
    assumeMinServerVersion autosave cleanupSavepoints cancelSignalTimeout hostRecheckSeconds loggerLevel loggerFile
    logUnclosedConnections logServerErrorDetail sendBufferSize receiveBufferSize maxResultBuffer adaptiveFetch
    unknownLength escapeSyntaxCallMode readOnlyMode sslResponseTimeout disableColumnSanitiser allowEncodingChanges
    databaseMetadataCacheFields databaseMetadataCacheFieldsMiB jaasLogin kerberosServerName`),
};

export const PARAMETERS: Parameters = {
  ...SHARED_PARAMETERS,
  ...LIBPQ,
  ...JDBC,
  ...ignored(`supa workaround query_timeout prepare binary_parameters default_query_exec_mode statement_cache_capacity
    description_cache_capacity prepared_statement_cache_size`),
};

/** libpq's environment variables, and the parameter that each one stands for. */
export const VARIABLES: Record<string, string> = {
  PGHOST: 'host',
  PGHOSTADDR: 'hostaddr',
  PGPORT: 'port',
  PGDATABASE: 'dbname',
  PGUSER: 'user',
  PGPASSWORD: 'password',
  PGPASSFILE: 'passfile',
  PGREQUIREAUTH: 'require_auth',
  PGCHANNELBINDING: 'channel_binding',
  PGOPTIONS: 'options',
  PGAPPNAME: 'application_name',
  PGCONNECT_TIMEOUT: 'connect_timeout',
  PGTARGETSESSIONATTRS: 'target_session_attrs',
  PGLOADBALANCEHOSTS: 'load_balance_hosts',
  // Of two variables that fill one field, the earlier counts.
  PGSSLMODE: 'sslmode',
  PGREQUIRESSL: 'requiressl',
  PGSSLNEGOTIATION: 'sslnegotiation',
  PGSSLROOTCERT: 'sslrootcert',
  PGSSLCERT: 'sslcert',
  PGSSLKEY: 'sslkey',
  PGSSLCERTMODE: 'sslcertmode',
  PGSSLCRL: 'sslcrl',
  PGSSLCRLDIR: 'sslcrldir',
  PGSSLSNI: 'sslsni',
  PGSSLMINPROTOCOLVERSION: 'ssl_min_protocol_version',
  PGSSLMAXPROTOCOLVERSION: 'ssl_max_protocol_version',
  PGGSSENCMODE: 'gssencmode',
  PGREQUIREPEER: 'requirepeer',
  PGMINPROTOCOLVERSION: 'min_protocol_version',
};

/** The variables that set a default of the session, and the server's name for each setting. */
export const SESSION_VARIABLES: Record<string, string> = { PGTZ: 'TimeZone', PGDATESTYLE: 'DateStyle', PGGEQO: 'geqo' };
