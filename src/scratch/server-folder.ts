import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { lchownSync, mkdirSync, readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { outputOf } from '../engines/schema/server-programs.js';
import { isOpenToAll } from '../files/open-to-all.js';

/**
 * This script reads the id of the process group that is running. Its input ends when we close it or when this process
 * dies in any way. It then ends that group with the signal $2, and deletes the folder $1.
 */
const CLEANER = `trap '' HUP INT TERM
while read -r line; do group=$line; done
if [ -n "$group" ] && kill -s "$2" -- "-$group"; then
  tries=0
  while kill -s 0 -- "-$group" && [ $((tries += 1)) -lt 400 ]; do sleep 0.02; done
  [ "$tries" -lt 400 ] || kill -s KILL -- "-$group"
fi
rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }`;
/** A program starts only when it gets a line, which is sent once the cleaner has been told of it. */
const GATE = 'read -r line && exec "$@"';
const SYSTEM_PATH = '/usr/bin:/bin';

/** How a program has ended, with the last lines that it printed. */
export interface Ending {
  isSuccess: boolean;
  output: string;
}

function nobody(): { uid: number; gid: number } {
  // Node takes an id as a signed number, and on macOS this one is negative.
  const id = (flag: string): number => Number(outputOf('id', flag, 'nobody')) | 0 || 65534;
  return { uid: id('-u'), gid: id('-g') };
}

/** A private folder in which one program at a time runs. Neither outlives this process. */
export class ServerFolder {
  readonly path: string;
  /** Who runs the programs, if this process is root's. */
  readonly owner = process.geteuid?.() === 0 ? nobody() : undefined;
  private readonly cleaner: ChildProcessByStdio<Writable, null, null>;
  private readonly cleaned: Promise<unknown>;

  constructor(stopSignal: string) {
    // A socket's path has at most 103 bytes, and the servers' own scripts and settings do not quote a path.
    const isFit = /^\/[\w./-]{0,55}$/.test(tmpdir()) && (!this.owner || isOpenToAll(tmpdir()));
    this.path = join(isFit ? tmpdir() : '/tmp', `milepost_server_${randomBytes(6).toString('hex')}`);
    // It has a session of its own, so that a signal to our whole process group does not reach it.
    this.cleaner = spawn('/bin/sh', ['-c', CLEANER, 'milepost-cleaner', this.path, stopSignal], {
      detached: true,
      cwd: '/',
      env: { PATH: `${SYSTEM_PATH}:${process.env.PATH}` },
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    this.cleaner.stdin.on('error', () => {});
    this.cleaned = new Promise((resolve) => this.cleaner.on('exit', resolve).on('error', resolve));
  }

  /** Makes the folder, lets `fill` write into it, and then hands it to the user that runs the programs. */
  create<T>(fill: () => T): T {
    mkdirSync(this.path, { mode: 0o700 });
    const result = fill();
    if (this.owner)
      for (const name of [...readdirSync(this.path, { recursive: true, encoding: 'utf8' }), '.'])
        lchownSync(join(this.path, name), this.owner.uid, this.owner.gid);
    return result;
  }

  /** Runs a program, which gets none of our environment's secrets or settings for other servers. */
  run(command: readonly string[]): Promise<Ending> {
    const { PATH = SYSTEM_PATH, LD_LIBRARY_PATH } = process.env;
    const child = spawn('/bin/sh', ['-c', GATE, 'milepost', ...command], {
      ...this.owner,
      detached: true,
      cwd: this.path,
      env: { PATH: `${PATH}:${SYSTEM_PATH}`, LD_LIBRARY_PATH, HOME: this.path, TMPDIR: this.path },
    });
    let output = '';
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (chunk) => {
        output = (output + chunk).slice(-4000);
      });
    child.stdin.on('error', () => {});
    this.cleaner.stdin.write(`${child.pid ?? ''}\n`, (error) => child.stdin.end(error ? '' : '\n'));
    // The id of a group that has ended may be given to another.
    child.on('exit', () => this.cleaner.stdin.writable && this.cleaner.stdin.write('\n'));
    return new Promise((resolve) => {
      child.on('error', ({ message }) => resolve({ isSuccess: false, output: message }));
      child.on('close', (code) =>
        resolve({ isSuccess: code === 0, output: output.trim().split('\n').slice(-12).join('\n') }),
      );
    });
  }

  async remove(): Promise<void> {
    this.cleaner.stdin.end();
    await this.cleaned;
  }
}
