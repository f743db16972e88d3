// The setting `samples`, which says what the schema cannot say about a project's rows.
import { assertKnownKeys, flag, isRecord, optional, settingsError, wholeNumber } from './values.js';

export type SampleValue = string | number | bigint | boolean;

export interface ColumnSamples {
  /** The only values that the column holds, apart from NULL. */
  values?: SampleValue[];
  unique?: boolean;
  nullable?: boolean;
  /** The `table.column` whose values the column holds, although no foreign key says so. */
  references?: string;
  /** Whether every row of the table that the column refers to has a row in this one. */
  everyParent?: boolean;
}

export interface TableSamples {
  /** The greatest number of rows that the table has. */
  rows: number;
}

/** The setting after validation, keyed by `table` or `table.column`. */
export type Samples = Record<string, ColumnSamples | TableSamples>;

const EXAMPLE = "For example: samples: { 'users.prefs': ['{}'], 'users.slug': { unique: true }, site: { rows: 1 } }";

function valueList(value: unknown, key: string): SampleValue[] {
  if (!Array.isArray(value) || value.length === 0) throw settingsError(`${key} must be a list of at least one value.`);
  return Array.from(value, (each): SampleValue => {
    if (['string', 'boolean', 'bigint'].includes(typeof each) || Number.isFinite(each)) return each;
    throw settingsError(
      `Each value in ${key} must be a string, a number or a boolean.`,
      each === null
        ? 'Leave out null: a nullable column gets NULL as well, unless it has { nullable: false }.'
        : `Write JSON and times as strings, such as '{"a":1}'.`,
    );
  });
}

function columnName(value: unknown, key: string): string {
  if (typeof value === 'string' && /.\../.test(value)) return value;
  throw settingsError(`${key} must name a column as table.column.`);
}

function entry(name: string, value: unknown, key: string): Samples[string] {
  const given = Array.isArray(value) ? { values: value } : value;
  if (!isRecord(given) || Object.keys(given).length === 0)
    throw settingsError(
      `${key} must be a list of values, or an object with unique, nullable, values, references, everyParent or rows.`,
      EXAMPLE,
    );
  assertKnownKeys(given, ['values', 'unique', 'nullable', 'references', 'everyParent', 'rows'], `${key}.`);
  if ('rows' in given) {
    if (Object.keys(given).length === 1) return { rows: wholeNumber(given.rows, `${key}.rows`) };
    throw settingsError(`${key} mixes rows, which is for a table, with what is for a column.`, EXAMPLE);
  }
  if (!/.\../.test(name)) throw settingsError(`${key} describes a column, so its name must be table.column.`, EXAMPLE);
  return {
    values: optional(given.values, Array.isArray(value) ? key : `${key}.values`, valueList),
    unique: optional(given.unique, `${key}.unique`, flag),
    nullable: optional(given.nullable, `${key}.nullable`, flag),
    references: optional(given.references, `${key}.references`, columnName),
    everyParent: optional(given.everyParent, `${key}.everyParent`, flag),
  };
}

export function readSamples(value: unknown, key: string, _base: string, beneath: Samples | undefined): Samples {
  if (!isRecord(value)) throw settingsError(`${key} must map tables and columns to what they hold.`, EXAMPLE);
  const entries = Object.entries(value).map(([name, each]) => [name, entry(name, each, `${key}['${name}']`)]);
  return { ...beneath, ...Object.fromEntries(entries) };
}
