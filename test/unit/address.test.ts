import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { readConnection, resolveAddress } from '../../src/config/connection.js';
import { parseFileUrl } from '../../src/config/database-file.js';
import { describeAddress, isLocal, mayShareServer } from '../../src/engines/address.js';
import { oldServerWarning } from '../../src/engines/connect.js';

// Nothing here connects, so the hosts need not exist.
const addressOf = (connection) => resolveAddress(readConnection(connection, 'x', '/base'));

beforeEach(() => vi.stubEnv('HOME', '/nonexistent'));
afterEach(() => vi.unstubAllEnvs());

test.each([
  [
    'postgresql://u:p@h/d?sslmode=require&channel_binding=require&options=endpoint%3Dep-1',
    { channelBinding: 'require', startupOptions: 'endpoint=ep-1' },
  ],
  ['postgres://u.ref:p@h:6543/d?sslmode=require&supa=base-pooler.x&pgbouncer=true', { user: 'u.ref', port: 6543 }],
  [
    'postgresql://u@h/d?sslmode=verify-full&sslrootcert=system&sslnegotiation=direct',
    { tls: { mode: 'verify-full', direct: true } },
  ],
  [
    'postgresql+psycopg2://u@h/d?gssencmode=disable&keepalives=0&client_encoding=latin1',
    { engine: 'postgres', keepAliveMs: false },
  ],
  [
    'jdbc:postgresql://h/d?user=u&currentSchema=App,%22Two%22&targetServerType=primary&prepareThreshold=0',
    { searchPath: ['app', 'Two'], targetSession: 'read-write' },
  ],
  [
    'postgres://u@h/d?statement_cache_size=0&socket_timeout=5&sslpassword=a@b',
    { host: 'h', tls: { passphrase: 'a@b' } },
  ],
  ['postgres://u:p?supa=1@h/d', { password: 'p?supa=1' }],
  [
    'jdbc:mysql://h/d?connectTimeout=30000&useUnicode=true&enabledTLSProtocols=TLSv1.3,TLSv1.2',
    { connectTimeoutMs: 30_000, tls: { minVersion: 'TLSv1.2' } },
  ],
  ['mysql+pymysql://u@h/d?timezone=Z&channel_binding=prefer', { engine: 'mysql', timezone: 'UTC' }],
  ['file://localhost/data/a%20b.db', { database: '/data/a b.db' }],
  ['sqlite:a%20b.db?_busy_timeout=5', { database: '/base/a%20b.db' }],
  ['file:50%.db', { database: '/base/50%.db' }],
])('%s is understood', (url, expected) => {
  expect(addressOf(url)).toMatchObject(expected);
});

test.each([
  ['postgres', 'ssl=false&sslmode=verify-full', 'verify-full'],
  ['postgres', 'requiressl=1&sslmode=prefer', 'require'],
  ['postgres', 'sslmode=verify-full&sslfactory=org.postgresql.ssl.NonValidatingFactory', 'verify-full'],
  ['mysql', 'useSSL=true&requireSSL=false', 'require'],
  ['mysql', 'useSSL=false&verifyServerCertificate=false', 'disable'],
  ['mysql', 'sslMode=REQUIRED&sslaccept=strict', 'verify-full'],
  ['mysql', 'sslMode=REQUIRED&ssl={"rejectUnauthorized":true}', 'verify-full'],
])('on %s, %s is %s in either order', (scheme, query, mode) => {
  const modeOf = (pairs) => addressOf(`${scheme}://u@h/d?${pairs.join('&')}`).tls.mode;
  expect([modeOf(query.split('&')), modeOf(query.split('&').reverse())]).toEqual([mode, mode]);
});

test.each([
  ['ssl=true&sslmode=require', 'require'],
  ['ssl=true&sslmode=disable', 'require'],
  ['sslmode=require&ssl=true', 'verify-full'],
  ['sslmode=disable&ssl=true', 'verify-full'],
])('ssl=true gives way only to a mode after it, and never to plain text: %s is %s', (query, mode) => {
  expect(addressOf(`postgres://u@h/d?${query}`).tls.mode).toBe(mode);
});

test.each([
  ['postgres://h/d?gssencmode=require', 'gssencmode, which cannot be honoured'],
  ['postgres://h/d?replication=database', 'replication, which cannot be honoured'],
  ['postgres://h/d?requirepeer=postgres', 'requirepeer, which cannot be honoured'],
  ['postgres://h/d?oauth_client_secret=hunter2', 'oauth_client_secret, which cannot be honoured'],
  ['postgres://h/d?require_auth=gss', 'require_auth cannot be honoured'],
  ['postgres://h/d?require_auth=md5,!password', 'cannot mix'],
  ['postgres://h/d?channel_binding=require&channel_binding=disable', 'different values'],
  ['postgres://h/d?sslnegotiation=direct', 'needs sslmode=require'],
  ['postgres://h/d?sslmode=require&sslcrl=list', 'is not checked'],
  ['postgres://h/d?sslfactory=com.example.Own', 'sslfactory'],
  ['postgres://h/d?target_session_attrs=main', 'target_session_attrs must be'],
  ['postgres://h/d?sslpassword=a&hunter2=x', 'after the password'],
  ['postgres://a,b/d?port=1,2,3', '2 hosts and 3 ports'],
  ['postgres://h/d?hostaddr=name', 'IP address'],
  ['postgres+ssh://h/d', 'unknown scheme'],
  ['mysql://h/d?ssl=Amazon RDS&ssl-ca=own', 'different values'],
  ['mysql://a:1,b:2/d', 'several hosts'],
  ['mysql://h/d?channel_binding=require', 'channel_binding, which cannot be honoured'],
  ['mysql://h/d?hostaddr=192.0.2.1', 'unknown'],
  ['file:a.db?mode=readonly', 'unknown'],
])('%s is refused', (url, message) => {
  const connection = { url, ignoreParameters: ['gssencmode', 'replication', 'channel_binding'] };
  expect(() => addressOf(connection)).toThrow(message);
  expect(() => addressOf(connection)).not.toThrow('hunter2');
});

test('a variable is refused like its parameter, unless the URL overrules it', () => {
  vi.stubEnv('PGGSSENCMODE', 'require');
  vi.stubEnv('PGREQUIRESSL', '1');
  expect(() => addressOf('postgres://h/d')).toThrow('PGGSSENCMODE sets gssencmode');
  expect(addressOf('postgres://h/d?gssencmode=disable').tls.mode).toBe('require');
  expect(addressOf('mysql://h/d').tls.mode).toBe('prefer');
});

test.each([
  ['postgres://u@a:1,[::1],b:3/d', 'postgres://u@a:1,[::1]:5432,b:3/d', false],
  ['postgres://u@/d?host=localhost,/run&port=7', 'postgres://u@localhost:7,%2Frun%2F.s.PGSQL.7/d', true],
  ['postgres://u@localhost,b/d', 'postgres://u@localhost:5432,b:5432/d', false],
  ['postgres://u@localhost/d?hostaddr=192.0.2.1', 'postgres://u@localhost:5432/d?hostaddr=192.0.2.1', false],
  ['postgres://u@tunnelled/d?hostaddr=127.0.0.1', 'postgres://u@tunnelled:5432/d?hostaddr=127.0.0.1', false],
  ['postgres://u@/d?hostaddr=127.0.0.1', 'postgres://u@127.0.0.1:5432/d', true],
])('%s is shown as %s, and local: %s', (url, shown, local) => {
  expect([describeAddress(addressOf(url)), isLocal(addressOf(url))]).toEqual([shown, local]);
});

test.each([
  ['a:1,b:2', 'B:2', true],
  ['a:1,b:2', 'b:1', false],
  ['a/d?hostaddr=192.0.2.1', '192.0.2.1', true],
  ['a/d?hostaddr=127.0.0.1', 'localhost', true],
  ['a,localhost', '/d?host=/run', true],
])('%s and %s may be one server: %s', (a, b, expected) => {
  const [one, other] = [a, b].map((rest) => addressOf(`postgres://${rest}`));
  expect([mayShareServer(one, other), mayShareServer(other, one)]).toEqual([expected, expected]);
});

test('on Windows, a drive may follow the slashes', () => {
  expect(parseFileUrl('sqlite', '///C:/data/app.db', 'x', 'win32').database).toBe('C:/data/app.db');
  expect(parseFileUrl('sqlite', '///C:/data/app.db', 'x', 'linux').database).toBe('/C:/data/app.db');
});

test.each([
  ['postgres', 'PostgreSQL', '9.6.24', '13.0'],
  ['postgres', 'PostgreSQL', '12.22', '18beta1'],
  ['mysql', 'MySQL', '5.6.51', '5.7.29'],
  ['mysql', 'MariaDB', '10.4.34', '10.11.2'],
])('on %s, %s %s is too old and %s is not', (engine, product, ...versions) => {
  const warnings = versions.map((version) => oldServerWarning({ address: { engine }, product, version }));
  expect(warnings).toEqual([expect.stringContaining('is older than'), undefined]);
});
