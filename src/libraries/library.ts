import type { TextFile } from '../files/read.js';
import type { EngineName } from '../sql/dialect.js';
import type { Drivers, Members } from './drivers.js';

export type { Members };

/** What a library's file is given, to read one module. */
export interface Subject {
  exports: Members;
  source: TextFile;
  /** The text of the module. */
  text: string;
  engine: EngineName;
  options: Members;
  /** Loads the project's own copy of the library, or a file of it. */
  require<T>(path?: string): T;
  isInstalled(name: string): boolean;
  warn(message: string): void;
}

/** One module, as its library would run it. */
export interface Reading {
  /** The object that has `up` and `down`. */
  holder: Members;
  transaction: boolean;
  /** Whether this direction's function needs SQLite's foreign keys to be off. */
  needsKeysOff?(functionText: string): boolean;
  /** Sets the library up, and calls the migration's function with what the library would give it. */
  run(drivers: Drivers, call: (...args: unknown[]) => unknown): Promise<void>;
}

export interface Library {
  title: string;
  /** The major version that the tests run. Before 1.0, that includes the minor. */
  major: string;
  engines: readonly EngineName[];
  /** The default name of its history table. */
  historyTable: string;
  /** How an application usually starts the library's own runner. */
  runner: string;
  /** Gives undefined if the module has no migration. */
  read(subject: Subject): Reading | undefined;
  /** The style of the first migration's id. */
  exampleId: string;
  /** The source of an empty migration. */
  template(language: 'ts' | 'esm' | 'cjs', className: string): string;
}

/** The exports of a module, or its default export, whichever has an `up`. */
export function holderOfUp(exports: Members): Members | undefined {
  const inner = exports.default as Members | undefined;
  return [inner?.default as Members | undefined, inner, exports].find((each) => typeof each?.up === 'function');
}

/** The source of a module that exports an empty `up` and `down`. */
export function emptyFunctions(language: 'ts' | 'esm' | 'cjs', parameters: string): string {
  const empty = (name: string): string =>
    language === 'cjs'
      ? `exports.${name} = async function (${parameters}) {\n};\n`
      : `export async function ${name}(${parameters})${language === 'ts' ? ': Promise<void>' : ''} {\n}\n`;
  return `${empty('up')}\n${empty('down')}`;
}
