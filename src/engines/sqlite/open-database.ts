import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type Sqlite from 'better-sqlite3';
import type { Database, OpenOptions } from './driver.js';
import { missingDriverError, NodeTooOld } from './missing-driver.js';
import { isComplete, type NodeSqlite, openWithNodeSqlite } from './node-sqlite.js';

type Open = (path: string, options: OpenOptions) => Database;

const require = createRequire(import.meta.filename);

/** Version 13 brings an addon for Node-API 10, which crashes an older Node instead of failing to load. */
function checkNodeVersion(): void {
  const { napi, bun, deno } = process.versions;
  if (bun || deno || Number(napi) >= 10) return;
  const { version } = require('better-sqlite3/package.json');
  if (Number.parseInt(version, 10) >= 13) throw new NodeTooOld(`Its version ${version} needs Node 22.14 or later.`);
}

function loadBetterSqlite(): Open {
  const main = require.resolve('better-sqlite3');
  // Left to find its addon by itself, version 12 loads a package that tries many places.
  const addon = join(main, '../../build/Release/better_sqlite3.node');
  const nativeBinding = existsSync(addon) ? addon : undefined;
  if (nativeBinding) require(nativeBinding);
  else checkNodeVersion();
  const Driver: typeof Sqlite = require(main);
  // The driver loads its addon only when it opens a database.
  if (!nativeBinding) new Driver(':memory:').close();
  return (path, options) => new Driver(path, { ...options, nativeBinding }) as Database;
}

function loadNodeSqlite(): Open | undefined {
  try {
    const module: NodeSqlite = require('node:sqlite');
    return isComplete(module) ? (path, options) => openWithNodeSqlite(module, path, options) : undefined;
  } catch {
    return undefined; // This runtime has no such module.
  }
}

function loadDriver(): Open {
  try {
    return loadBetterSqlite();
  } catch (cause) {
    const open = loadNodeSqlite();
    if (!open) throw missingDriverError(cause);
    return open;
  }
}

let open: Open | undefined;

/** Opens a database with better-sqlite3, or with the runtime's `node:sqlite` where that cannot be loaded. */
export function openDatabase(path: string, options: OpenOptions): Database {
  open ??= loadDriver();
  return open(path, options);
}

/** The driver switches this function off, and SQLite then says no more than "not authorized". */
export function explainLoadExtension(db: Database): void {
  db.function('load_extension', { varargs: true, directOnly: true }, () => {
    throw new Error(
      'load_extension() is not authorized: the driver does not let SQL load native code, so extensions cannot be used in migrations.',
    );
  });
}
