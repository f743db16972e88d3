import { MilepostError, messageOf } from '../errors.js';
import { loadModule, positionIn } from '../files/load-module.js';
import type { TextFile } from '../files/read.js';
import { isPromise } from '../realms.js';
import type { Dialect } from '../sql/dialect.js';
import { editDistance } from '../text/nearest.js';
import type { Direction } from './markers.js';
import type { Action, Content, SqlAction } from './migration.js';
import { readSection } from './sections.js';

type Holder = Record<string, unknown>;

const EXPORTS = ['down', 'transaction', 'foreignKeys', 'idempotent'];

function hasUp(value: unknown): value is Holder {
  return (typeof value === 'object' || typeof value === 'function') && value !== null && 'up' in value;
}

/** `length` misses `(db = …)` and `(...args)`, so the parameter list is read as well. */
function isCode(fn: (...args: unknown[]) => unknown): boolean {
  return fn.length > 0 || fn.constructor.name === 'AsyncFunction' || /^[^(]*\(\s*[^\s)/]/.test(fn.toString());
}

function described(value: unknown): string {
  if (value === undefined || value === null) return 'nothing';
  return Array.isArray(value) ? 'an array' : `a value of type ${typeof value}`;
}

function sqlFromModule(
  text: string,
  file: string,
  moduleSource: string,
  dialect: Dialect,
  direction: Direction,
): SqlAction {
  return { kind: 'sql', ...readSection({ text, file, moduleSource }, dialect, direction) };
}

/** Reads a TypeScript or JavaScript migration. Plain functions are called; code is not. */
export async function readModule(textFile: TextFile, source: string, dialect: Dialect): Promise<Content> {
  return readExports(await loadModule(textFile, source), textFile, source, dialect);
}

export function readExports(exports: Holder, { file, path }: TextFile, source: string, dialect: Dialect): Content {
  const invalid = (message: string, hint: string): MilepostError =>
    new MilepostError('MIGRATION_INVALID', `${file}: ${message}`, { file, hint });
  const inner = exports?.default as Holder | undefined;
  const holder = [inner?.default, inner, exports].find(hasUp);
  if (!holder) {
    throw invalid(
      'the module exports no `up`.',
      'Export `up` by name, on a default object, or as a static method of a default class.',
    );
  }

  // A class has a `name` of its own, which is not the migration's.
  const option = (key: string): unknown => {
    const isOwn = typeof holder !== 'function' || Object.getOwnPropertyDescriptor(holder, key)?.enumerable !== false;
    return (
      (isOwn ? holder[key] : undefined) ??
      (holder === exports || typeof exports === 'function' ? undefined : exports[key])
    );
  };
  const flag = (key: string, fallback: boolean): boolean => {
    const value = option(key) ?? fallback;
    if (typeof value === 'boolean') return value;
    throw invalid(
      `\`${key}\` must be true or false.`,
      `Write \`export const ${key} = ${!fallback};\` or leave it out.`,
    );
  };
  const transaction = flag('transaction', true);

  function evaluate(direction: Direction, fn: () => unknown): unknown {
    try {
      return fn.call(holder);
    } catch (cause) {
      const line = positionIn(cause, path)?.line;
      throw new MilepostError('MIGRATION_INVALID', `${file}: ${direction}() threw: ${messageOf(cause)}`, {
        file,
        line,
        cause,
      });
    }
  }

  const action = (direction: Direction): Action | undefined => {
    let value = holder[direction] ?? exports[direction];
    if (typeof value === 'function') {
      const fn = value as (...args: unknown[]) => unknown;
      if (fn.length > 1)
        throw invalid(
          `${direction}() takes ${fn.length} parameters.`,
          fn.constructor.name === 'AsyncFunction' || /queryInterface/.test(fn.toString())
            ? "It gets only `db`. If the file is for Sequelize, set `library: 'sequelize'`. For another tool, start from the database: migrate baseline"
            : 'It gets only `db`. In place of a callback, make it async.',
        );
      if (isCode(fn)) return { kind: 'code', run: (db) => fn.call(holder, db), text: fn.toString(), transaction };
      value = evaluate(direction, fn);
    }
    if (typeof value === 'string') {
      const sql = sqlFromModule(value, file, source, dialect, direction);
      return { ...sql, transaction: transaction && sql.transaction };
    }
    if (isPromise(value)) {
      value.catch(() => {});
      throw invalid(`${direction}() returns a promise, but is neither async nor takes \`db\`.`, 'Declare it `async`.');
    }
    if (direction === 'down' && (value === undefined || value === null || value === false)) return undefined;
    throw invalid(
      `\`${direction}\` gives ${described(value)}.`,
      'Return the SQL as one string, or take `db` and send queries through it.',
    );
  };

  for (const key of new Set([...Object.keys(exports), ...Object.keys(holder)])) {
    const meant = EXPORTS.find(
      (known) => key !== known && editDistance(key.toLowerCase(), known.toLowerCase()) <= (known.length > 4 ? 1 : 0),
    );
    if (meant) throw invalid(`the export \`${key}\` means nothing.`, `Did you mean \`${meant}\`?`);
  }
  const name = typeof holder.getName === 'function' ? holder.getName() : option('name');
  return {
    name: typeof name === 'string' ? name : undefined,
    up: action('up') as Action,
    down: action('down'),
    foreignKeys: flag('foreignKeys', true),
    idempotent: flag('idempotent', false),
    // A module may export something else by this name, for its own use.
    allow: [option('allow')].flat().filter((name) => typeof name === 'string'),
  };
}
