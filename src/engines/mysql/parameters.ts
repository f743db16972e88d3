import { ignored, OFF, onOff, type Parameters, refused, SHARED_PARAMETERS } from '../parameters.js';

const CLEARTEXT = onOff({}, { refusesCleartext: true });

/** What MySQL's own client and the drivers for Node, Java, Go, Python and Ruby take. */
export const PARAMETERS: Parameters = {
  ...SHARED_PARAMETERS,
  serverSslCert: 'sslCa',
  serverRSAPublicKeyFile: 'serverPublicKey',
  'ssl-crlpath': 'sslCrlFolder',
  'tls-version': 'sslVersions',
  tlsVersions: 'sslVersions',
  enabledTLSProtocols: 'sslVersions',
  trustServerCertificate: onOff({ sslUnchecked: true }),
  ssl_verify_cert: onOff({ sslMode: 'verify-chain' }),
  ssl_verify_identity: onOff({ sslMode: 'strict' }),
  'ssl-verify-server-cert': onOff({ sslMode: 'strict' }),
  ssl_disabled: onOff({ sslMode: 'disable' }),
  enableCleartextPlugin: CLEARTEXT,
  allowCleartextPasswords: CLEARTEXT,
  ...refused('channel_binding', "MySQL's logins are not bound to the TLS channel", /^(?!require$)/i),
  ...refused(
    `trustCertificateKeyStoreUrl trustCertificateKeyStorePassword clientCertificateKeyStoreUrl
    clientCertificateKeyStorePassword trustStore trustStorePassword keyStore keyStorePassword`,
    'a Java key store cannot be read, so name PEM files with ssl-ca, ssl-cert and ssl-key',
  ),
  ...refused('ssl-capath', 'a folder of authorities is not read, so name one file with ssl-ca'),
  ...refused('ssl-cipher tls-ciphersuites enabledSSLCipherSuites', 'the ciphers are those that Node allows'),
  ...refused(
    'authenticationPlugins disabledAuthenticationPlugins restrictedAuth credentialType password2 password3',
    'the server chooses how to log in, with one password',
  ),
  ...refused('socksProxyHost socksProxyPort dnsSrv localAddress', 'the connection goes straight to the host'),
  ...refused('read_default_file read_default_group', "MySQL's option files are not read"),
  ...refused('sessionVariables init_command', 'statements that set up the session belong in connection.initSql'),
  ...refused('forceConnectionTimeZoneToSession', "the session's zone is set with timezone", OFF),
  // These say how a driver pools connections, prepares statements and converts values for its application.
  ...ignored(`autoReconnect autoReconnectForPools maxReconnects initialTimeout failOverReadOnly serverTimezone
    connectionTimeZone useTimezone useLegacyDatetimeCode useJDBCCompliantTimezoneShift preserveInstants
    zeroDateTimeBehavior tinyInt1isBit yearIsDateType characterSetResults allowMultiQueries rewriteBatchedStatements
    cachePrepStmts prepStmtCacheSize prepStmtCacheSqlLimit useServerPrepStmts useLocalSessionState
    useLocalTransactionState cacheResultSetMetadata cacheServerConfiguration elideSetAutoCommits maintainTimeStats
    useCursorFetch defaultFetchSize useCompression useAffectedRows useInformationSchema useOldAliasMetadataBehavior
    nullCatalogMeansCurrent nullDatabaseMeansCurrent nullNamePatternMatchesAll createDatabaseIfNotExist
    allowLoadLocalInfile allowUrlInLocalInfile autoDeserialize permitMysqlScheme profileSQL logger logSlowQueries
    connectionAttributes waitForConnections queueLimit maxIdle acquireTimeout enableKeepAlive keepAliveInitialDelay
    supportBigNumbers bigNumberStrings decimalNumbers dateStrings jsonStrings namedPlaceholders typeCast rowsAsArray
    maxPreparedStatements compress debug trace loc interpolateParams readTimeout writeTimeout maxAllowedPacket
    clientFoundRows checkConnLiveness prefer_socket local_infile binary_prefix`),
};
