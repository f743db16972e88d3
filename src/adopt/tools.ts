import { createHash } from 'node:crypto';
import type { Row } from '../engines/connection.js';
import { idOf } from '../migrations/names.js';
import { flyway } from './flyway.js';
import { LIBRARY_TOOLS } from './library-tools.js';
import { type Applied, dirty, isTrue, numberKey, sortedBy, type Tool, timeOf } from './tool.js';

function digest(algorithm: string, content: Buffer | string): Buffer {
  return createHash(algorithm).update(content).digest();
}

function upTo(version: unknown): Applied[] {
  return Number(version) > 0 ? [{ key: String(version), label: `version ${version}`, coversEarlier: true }] : [];
}

const dbmate: Tool = {
  name: 'dbmate',
  tables: ['schema_migrations'],
  columns: ['version'],
  without: 'dirty',
  keyOf: ({ id }) => /^\d*/.exec(id)?.[0] ?? '',
  applied: (rows) =>
    rows
      .map(({ version }) => String(version))
      .sort()
      .map((key) => ({ key })),
};

const supabase: Tool = {
  name: 'supabase',
  tables: ['schema_migrations'],
  columns: ['version'],
  schema: 'supabase_migrations',
  isPlatform: true,
  keyOf: dbmate.keyOf,
  applied: dbmate.applied,
};

const goose: Tool = {
  name: 'goose',
  tables: ['goose_db_version'],
  columns: ['id', 'version_id', 'is_applied'],
  timeColumn: 'tstamp',
  keyOf: ({ id }) => /^0*(\d+)/.exec(id)?.[1] ?? '',
  applied(rows) {
    // Older versions record a rollback as a further row, so the last one decides.
    const latest = new Map<string, Row>();
    for (const row of sortedBy(rows, 'id')) {
      latest.delete(String(row.version_id));
      if (isTrue(row.is_applied) && Number(row.version_id) !== 0) latest.set(String(row.version_id), row);
    }
    return [...latest].map(([key, row]) => ({ key, time: timeOf(row) }));
  },
};

const golangMigrate: Tool = {
  name: 'golang-migrate',
  tables: ['schema_migrations'],
  columns: ['version', 'dirty'],
  keyOf: numberKey,
  applied([row]) {
    if (isTrue(row?.dirty)) {
      throw dirty(
        `golang-migrate's history is dirty at version ${row?.version}.`,
        "Put the database right, and set the true version with golang-migrate's `force`.",
      );
    }
    return upTo(row?.version);
  },
};

const prisma: Tool = {
  name: 'prisma',
  tables: ['_prisma_migrations'],
  columns: ['migration_name', 'finished_at', 'rolled_back_at'],
  timeColumn: 'finished_at',
  keyOf: ({ id }) => id,
  applied(rows) {
    const attempts = rows.filter((row) => row.rolled_back_at === null);
    const failed = attempts.find((row) => row.finished_at === null);
    if (failed)
      throw dirty(
        `Prisma's history says that ${failed.migration_name} failed or is still running.`,
        'Settle it with `prisma migrate resolve`.',
      );
    const byName = attempts.toSorted((a, b) => (String(a.migration_name) < String(b.migration_name) ? -1 : 1));
    return sortedBy(byName, 'ran_at').map((row) => ({
      key: String(row.migration_name).normalize('NFC'),
      time: row.finished_at instanceof Date ? row.finished_at : timeOf(row),
      // Old rows lack the zero in front of each small byte.
      isUnchanged: (bytes, text) =>
        [bytes, text.replaceAll('\r\n', '\n'), text.replace(/\r?\n/g, '\r\n')].some((content) => {
          const hash = digest('sha256', content);
          return [hash.toString('hex'), [...hash].map((byte) => byte.toString(16)).join('')].includes(
            String(row.checksum),
          );
        }),
    }));
  },
};

const drizzle: Tool = {
  name: 'drizzle',
  tables: ['__drizzle_migrations'],
  columns: ['hash', 'created_at'],
  schema: 'drizzle',
  keyOf: ({ id }) => id,
  applied(rows, { files, journal, bytesOf }) {
    const taken = new Set<string | undefined>();
    return sortedBy(rows, 'created_at').map((row) => {
      const isUnchanged = (bytes: Buffer): boolean => digest('sha256', bytes).toString('hex') === row.hash;
      // Before 1.0 a row has no name, and its time is the journal's.
      const named =
        (row.name as string | null | undefined) ??
        journal.find(({ when, tag }) => when === Number(row.created_at) && !taken.has(tag))?.tag;
      const id = named ?? files.find((file) => !taken.has(file.id) && isUnchanged(bytesOf(file)))?.id;
      taken.add(id);
      return {
        key: id ?? `created_at ${row.created_at}`,
        time: row.applied_at ? new Date(row.applied_at as string) : undefined,
        isUnchanged,
      };
    });
  },
};

const diesel: Tool = {
  name: 'diesel',
  tables: ['__diesel_schema_migrations'],
  columns: ['version', 'run_on'],
  timeColumn: 'run_on',
  keyOf: ({ id }) => (id.split('_')[0] ?? '').replaceAll('-', ''),
  applied: (rows) =>
    sortedBy(
      rows.toSorted((a, b) => (String(a.version) < String(b.version) ? -1 : 1)),
      'ran_at',
    ).map((row) => ({ key: String(row.version), time: timeOf(row) })),
};

const sqlx: Tool = {
  name: 'sqlx',
  tables: ['_sqlx_migrations'],
  columns: ['version', 'success', 'checksum'],
  timeColumn: 'installed_on',
  keyOf: numberKey,
  applied(rows) {
    const failed = rows.find((row) => !isTrue(row.success));
    if (failed)
      throw dirty(
        `sqlx's history says that version ${failed.version} failed part-way.`,
        'Take back what it did, and delete its row.',
      );
    return sortedBy(rows, 'ran_at', 'version').map((row) => ({
      key: String(row.version),
      time: timeOf(row),
      isUnchanged: (bytes) => digest('sha384', bytes).equals(row.checksum as Buffer),
    }));
  },
};

const nodePgMigrate: Tool = {
  name: 'node-pg-migrate',
  tables: ['pgmigrations'],
  columns: ['id', 'name', 'run_on'],
  timeColumn: 'run_on',
  bindsModules: true,
  keyOf: ({ id }) => id,
  applied: (rows) =>
    sortedBy(rows, 'ran_at', 'id').map((row) => ({
      key: String(row.name).replace(/\.up$/, '').normalize('NFC'),
      time: timeOf(row),
    })),
};

const knex: Tool = {
  name: 'knex',
  tables: ['knex_migrations'],
  columns: ['id', 'name', 'batch'],
  timeColumn: 'migration_time',
  bindsModules: true,
  keyOf: ({ id }) => id,
  async applied(rows, { companion }) {
    if ((await companion('_lock')).some((row) => isTrue(row.is_locked))) {
      throw dirty(
        "knex's history is locked: it is running, or it crashed.",
        'Once it has ended and the database is right, run `knex migrate:unlock`.',
      );
    }
    return sortedBy(rows, 'id').map((row) => ({
      key: idOf(String(row.name)),
      label: String(row.name),
      time: timeOf(row),
      batch: Number(row.batch),
    }));
  },
};

const miggy: Tool = {
  name: 'miggy',
  tables: ['schema_info'],
  columns: [],
  keyOf: numberKey,
  applied: ([row = {}, other]) => (other ? [] : upTo(row.version ?? Object.values(row).at(-1))),
};

export const TOOLS = [
  dbmate,
  goose,
  golangMigrate,
  flyway,
  prisma,
  drizzle,
  diesel,
  sqlx,
  nodePgMigrate,
  knex,
  miggy,
  supabase,
  ...LIBRARY_TOOLS,
];
