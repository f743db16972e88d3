import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { MilepostError } from '../../../errors.js';
import type { Address } from '../../address.js';
import { passwordOf } from '../../password.js';
import type { ToolRun } from '../../schema/live-changes.js';
import { readPem } from '../../tls.js';
import { TOOL } from './tool-limits.js';

/**
 * This shell script runs the tool, and kills it as soon as our end of its standard input closes, as it does when this
 * process is killed. It then also removes the folder with the password, which is its first argument.
 */
const SUPERVISOR = `folder=$1; shift; exec 3<&0; "$@" </dev/null 3<&- & tool=$!
  (read -r _ <&3; kill -9 $tool; rm -rf "$folder") >/dev/null 2>&1 & watchdog=$!
  wait $tool; status=$?; kill $watchdog 2>/dev/null; exit $status`;
const NOT_FOUND = 127;

/** Writes the login to a file for the tool, since other users of the machine could see a password in its arguments. */
async function writeLogin(folder: string, address: Address): Promise<string> {
  const { user, tls } = address;
  const file = (name: string, content: string | undefined): string | undefined => {
    if (content !== undefined) writeFileSync(join(folder, name), content, { mode: 0o600 });
    return content === undefined ? undefined : join(folder, name);
  };
  const isRequired = !['disable', 'allow', 'prefer'].includes(tls.mode);
  const secure = isRequired && {
    'ssl-enforce': '1',
    'ssl-ca': file('ca', readPem(tls.ca)),
    'ssl-cert': file('cert', readPem(tls.cert)),
    'ssl-key': file('key', readPem(tls.key)),
  };
  const options = {
    user,
    password: await passwordOf(address),
    ...secure,
    ...(tls.mode.startsWith('verify') && { 'ssl-verify-server-cert': '1' }),
  };
  const escaped = (value: string): string => value.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
  const lines = Object.entries(options).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}="${escaped(value)}"`,
  );
  return file('login.cnf', ['[client]', ...lines, ''].join('\n')) as string;
}

/** Has the tool fill `copy` and keep it up to date. Milepost swaps the tables itself, so the tool is told not to. */
export async function runTool(
  table: string,
  alter: string,
  copy: string,
  sqlMode: string,
  { connection, settings: { online, lockTimeout }, emit, signal }: ToolRun,
): Promise<void> {
  const { address } = connection;
  const folder = mkdtempSync(join(tmpdir(), 'milepost-login-'));
  try {
    // The client library takes `localhost` for its default socket.
    const host =
      address.reachedAt ?? address.hostAddress ?? (address.host === 'localhost' ? '127.0.0.1' : address.host);
    const place = address.socket
      ? `S=${address.socket}`
      : `h=${host?.includes(':') ? `[${host}]` : host},P=${address.port}`;
    // The tool's triggers run in its sql_mode. A strict mode refuses a value that the copy would have to truncate.
    const settings = `sql_mode='${[sqlMode, 'STRICT_ALL_TABLES'].filter(Boolean).join(',').replaceAll(',', '\\,')}',lock_wait_timeout=${Math.ceil(lockTimeout / 1000) || 60}`;
    const given = [
      // The tool reads no file of options, looks for no replicas unless `args` say so, and does not call its vendor.
      ...['--config', '/dev/null', '--recursion-method=none', '--progress=time,1', `--set-vars=${settings}`],
      ...(online?.args ?? []),
      ...[
        '--no-version-check',
        '--no-swap-tables',
        '--no-drop-new-table',
        '--no-drop-triggers',
        '--no-check-unique-key-change',
        '--charset=utf8mb4',
      ],
      ...[
        `--new-table-name=${copy}`,
        `--alter=${alter}`,
        '--execute',
        `F=${await writeLogin(folder, address)},${place},D=${address.database},t=${table}`,
      ],
    ];
    // With this variable the tool prints its password.
    const { PTDEBUG: _, ...env } = process.env;
    const child = spawn('sh', ['-c', SUPERVISOR, 'sh', folder, TOOL, ...given], { env });
    const output: string[] = [];
    for (const input of [child.stdout, child.stderr])
      createInterface({ input }).on('line', (line) => {
        const share = /^Copying .*?: +(\d+%.*)/.exec(line)?.[1];
        if (!share && line.trim() !== '') output.push(line);
        emit(
          share
            ? { type: 'server-progress', message: `copying ${table}: ${share}` }
            : { type: 'detail', message: line },
        );
      });
    const stop = (): unknown => child.stdin.end();
    signal.addEventListener('abort', stop);
    const status = await new Promise((resolve, reject) => child.on('error', reject).on('close', resolve)).finally(() =>
      signal.removeEventListener('abort', stop),
    );
    signal.throwIfAborted();
    if (status === NOT_FOUND)
      throw new MilepostError('SETTINGS', `${TOOL} is not installed.`, {
        hint: 'On Debian it is in the package percona-toolkit.',
      });
    const reasons = output.filter((line) => /error|cannot|message:|fail|denied/i.test(line));
    if (status !== 0)
      throw new Error(`${TOOL} failed: ${(reasons.length > 0 ? reasons : output).slice(-3).join('\n')}`);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
