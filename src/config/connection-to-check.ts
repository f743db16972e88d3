// `check` needs only an engine, so it also works where no URL names a database that Milepost can use.
import { existsSync } from 'node:fs';
import { devNull } from 'node:os';
import { isFile } from '../engines/address.js';
import { ENGINES } from '../engines/engines.js';
import { MilepostError } from '../errors.js';
import { agreedEngine, engineSpelled } from './find-tool.js';
import { type ChosenConnection, chooseConnection, type Layer, noConnection, type Surroundings } from './layers.js';
import type { EngineMention } from './tool-layouts.js';
import { isRecord, settingsError } from './values.js';

function isUnset(connection: unknown): boolean {
  return isRecord(connection) ? 'url' in connection && !connection.url : !connection;
}

/** Only the scheme of a URL is read, which holds no secret. Prisma's `prisma://` is a proxy for any engine. */
function engineInVariable(isOnlySource: boolean): EngineMention[] {
  const [, name, slashes] = /^\s*(?:jdbc:)?([a-z][\w+]*):(\/\/)?/i.exec(process.env.DATABASE_URL ?? '') ?? [];
  const counts = name && (engineSpelled(name) || (isOnlySource && slashes && name !== 'prisma'));
  return counts ? [{ name, source: 'DATABASE_URL' }] : [];
}

function withoutTarget(mentions: readonly EngineMention[], notices: string[] = []): ChosenConnection {
  const { engine } = agreedEngine(mentions) ?? {};
  if (!engine)
    throw settingsError(
      'Nothing in this project says which engine its migrations are for.',
      'Add --engine postgres, --engine mysql or --engine sqlite, or set DATABASE_URL.',
    );
  // With no host a driver would try localhost. Nothing can answer on this socket.
  const address = { ...noConnection().address, engine, ...(ENGINES[engine].server && { socket: devNull }) };
  return { address, source: 'none', notices, hasNoTarget: true };
}

/** `known` holds what --engine, the `engine` setting and another tool's files say. */
export function connectionToCheck(
  layers: readonly Layer[],
  flags: Layer,
  around: Surroundings,
  known: readonly EngineMention[],
): ChosenConnection {
  const set = [...layers, flags].findLast(({ values }) => 'connection' in values);
  if (set && set !== flags && isUnset(set.values.connection)) return withoutTarget(known);
  const url = process.env.DATABASE_URL?.trim();
  if (set && (set === flags || set.values.connection !== process.env.DATABASE_URL)) {
    const chosen = chooseConnection(layers, flags, around);
    agreedEngine([...known, { name: chosen.address.engine, source: `the connection (${chosen.source})` }]);
    return chosen;
  }
  const mentions = [...known, ...engineInVariable(known.length === 0)];
  if (!url) return withoutTarget(mentions);
  agreedEngine(mentions);
  try {
    const chosen = chooseConnection(layers, flags, around);
    return isFile(chosen.address) && !existsSync(chosen.address.database) ? withoutTarget(mentions) : chosen;
  } catch (error) {
    if (!(error instanceof MilepostError)) throw error;
    return withoutTarget(mentions, [`DATABASE_URL is not used, and no database is needed. ${error.message}`]);
  }
}
