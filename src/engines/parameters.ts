/**
 * What a parameter in a URL means. A string names the field of the connection that takes its value. Null says that it
 * concerns only an application's own pool or driver, and is ignored.
 */
export type Parameter =
  | string
  | null
  /** The fields that each of its values stands for. The values are in lower case. */
  | { choices: Record<string, Record<string, unknown>> }
  /** Why it cannot be honoured, and the values with which it asks for nothing. */
  | { refused: string; harmless?: RegExp };

/** Parameters by name. Names are compared without regard to case, `_` and `-`. */
export type Parameters = Record<string, Parameter>;

export function ignored(names: string): Parameters {
  return Object.fromEntries(names.split(/\s+/).map((name) => [name, null]));
}

export function refused(names: string, reason: string, harmless?: RegExp): Parameters {
  return Object.fromEntries(names.split(/\s+/).map((name) => [name, { refused: reason, harmless }]));
}

export function onOff(on: Record<string, unknown>, off: Record<string, unknown> = {}): Parameter {
  return { choices: { true: on, 1: on, yes: on, false: off, 0: off, no: off } };
}

export const OFF = /^(0|false|off|no)$/i;

/** Our own parameters, which every server takes. If one of them is repeated, the last counts, as in libpq. */
export const BASIC_PARAMETERS: Parameters = {
  host: 'host',
  port: 'port',
  socket: 'socket',
  socketPath: 'socket',
  user: 'user',
  password: 'password',
  dbname: 'database',
  charset: 'charset',
  timezone: 'timezone',
  schema: 'searchPath',
  search_path: 'searchPath',
  sql_mode: 'sqlMode',
  ssl: 'sslMode',
  tls: 'sslMode',
  sslmode: 'sslMode',
  sslrootcert: 'sslCa',
  'ssl-ca': 'sslCa',
  sslcert: 'sslCert',
  sslkey: 'sslKey',
  connect_timeout: 'connectTimeout',
  options: 'startupOptions',
  application_name: 'applicationName',
  allowPublicKeyRetrieval: 'allowPublicKeyRetrieval',
  serverPublicKey: 'serverPublicKey',
  ...ignored('connection_limit pool_timeout pgbouncer parseTime multiStatements multipleStatements uselibpqcompat'),
};

/** What Prisma, JDBC, Rails and connection pools write for either server. */
export const SHARED_PARAMETERS: Parameters = {
  ...BASIC_PARAMETERS,
  database: 'database',
  username: 'user',
  unix_socket: 'socket',
  sslpassword: 'sslPassphrase',
  sslidentity: 'sslIdentity',
  sslcrl: 'sslCrl',
  requiressl: onOff({ sslMode: 'require' }),
  useSSL: onOff({ sslMode: 'require' }, { sslMode: 'disable' }),
  verifyServerCertificate: onOff({ sslMode: 'verify-chain' }, { sslUnchecked: true }),
  sslaccept: {
    choices: {
      strict: { sslMode: 'strict', sslCertIsCa: true },
      accept_invalid_certs: { sslMode: 'no-verify', sslCertIsCa: true },
    },
  },
  ...refused('socketFactory socketFactoryArg cloudSqlInstance', 'it needs a Java class to reach the server'),
  ...refused('readOnly', 'migrations need a connection that can write', OFF),
  ...ignored(`statement_cache_size socket_timeout max_connection_lifetime max_idle_connection_lifetime pool pool_size
    max_overflow pool_recycle pool_pre_ping min_pool_size max_pool_size pool_max_conns pool_min_conns
    pool_max_conn_lifetime pool_max_conn_idle_time pool_health_check_period checkout_timeout reaping_frequency
    idle_timeout max_lifetime conn_max_age prepared_statements reconnect encoding timeout loginTimeout tcpKeepAlive
    tcpNoDelay useUnicode characterEncoding serverVersion statusColor`),
};
