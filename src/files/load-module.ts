import { createRequire, isBuiltin } from 'node:module';
import { dirname, isAbsolute, relative, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { MilepostError, messageOf } from '../errors.js';
import { isError } from '../realms.js';
import { excerptAt } from '../text/position.js';
import { compileModule } from './evaluate.js';
import { CompileError, loadWithImports } from './load-with-imports.js';
import type { TextFile } from './read.js';
import { settle } from './settle.js';

type Exports = Record<string, unknown>;

const require = createRequire(import.meta.filename);
const PACKAGE = 'milepost';
const STACK_DEPTH = 40;
const STACK_FRAME = /^\s+at (?:async )?(?:[^/\\(\n]* \()?(.+):(\d+):(\d+)\)?$/gm;
const REQUIRED = /\brequire\b(?:\((['"])([^'"]+)\1\))?/g;
// Without a word, Sucrase drops the content of a namespace, and exports only the first name of a declaration.
const BEYOND_SUCRASE = /\b(namespace|module)\s+[\w.]+\s*\{|\bexport\s+(let\b|var\b|const\s*[{[])/;
const SECOND_NAME = /; exports\.([^\s=]+) = \1(\s|\/\/.*\n|\/\*[^*]*\*+([^/*][^*]*\*+)*\/)*,/;

/** Compiled code reads an exported constant from `exports`, where one that is not set yet would be `undefined`. */
const NO_EARLY_READS: ProxyHandler<object> = {
  get(exports, name): unknown {
    if (name in exports) return Reflect.get(exports, name);
    throw new ReferenceError(`Cannot access '${String(name)}' before initialization`);
  },
};

/** This running copy of the package, so that `import … from 'milepost'` also works with a global install. */
function ownPackage(): unknown {
  // The build puts the library's entry beside every other chunk.
  return require('./library.cjs');
}

/**
 * Compiles a module that imports nothing but Node's modules and ours, as most do.
 * A commit of one such migration takes 0.4 s of CPU instead of 0.7 s with the general loader, and one of a hundred 0.8 s
 * instead of 2.1 s. Undefined for any other module.
 */
function compileSelfContained(path: string, source: string): (() => Promise<Exports>) | undefined {
  if (BEYOND_SUCRASE.test(source)) return undefined;
  try {
    const { transform } = require('sucrase') as typeof import('sucrase');
    const { code } = transform(source, { transforms: ['typescript', 'imports'], disableESTransforms: true });
    if (SECOND_NAME.test(code)) return undefined;
    const imports = [...code.matchAll(REQUIRED)].map((match) => match[2] ?? '');
    if (!imports.every((name) => name === PACKAGE || isBuiltin(name))) return undefined;
    const run = compileModule(code, ['exports', 'require', 'module', '__filename', '__dirname'], path);
    return async () => {
      const module = { exports: {} };
      const load = (name: string): unknown => (name === PACKAGE ? ownPackage() : require(name));
      const exports = code.includes('"__esModule"') ? new Proxy(module.exports, NO_EARLY_READS) : module.exports;
      run.call(module.exports, exports, load, module, path, dirname(path));
      return module.exports;
    };
  } catch {
    return undefined; // The general loader takes more syntax, and explains what it cannot take.
  }
}

interface Position {
  line: number;
  column: number;
}

/** The line and column in the module at `path` that an error's message or stack points to. */
export function positionIn(error: unknown, path: string): Position | undefined {
  const trace = isError(error) ? `${error.message}\n${error.stack}` : '';
  const name = [path, pathToFileURL(path).href].find((each) => trace.includes(`${each}:`));
  const match = name && /^(\d+)(?::(\d+))?/.exec(trace.slice(trace.indexOf(`${name}:`) + name.length + 1));
  return match ? { line: Number(match[1]), column: Number(match[2] ?? 0) } : undefined;
}

/** The innermost of the user's files in which an error arose. */
function originOf(error: unknown): { path: string; position?: Position } | undefined {
  if (error instanceof CompileError) return error;
  for (const [, name = '', line, column] of (isError(error) ? (error.stack ?? '') : '').matchAll(STACK_FRAME)) {
    const path = name.startsWith('file:') ? fileURLToPath(name) : name;
    if (isAbsolute(path) && !path.includes('node_modules') && !path.startsWith(import.meta.dirname + sep))
      return { path, position: { line: Number(line), column: Number(column) } };
  }
  return undefined;
}

function shownPath(path: string): string {
  const short = relative('', path);
  return short.startsWith('..') ? path : short;
}

function loadError(cause: unknown, { path, file, code }: TextFile, source: string): MilepostError {
  const [reason = ''] = messageOf(cause).split('\n');
  const origin = originOf(cause);
  const isImported = origin !== undefined && origin.path.toLowerCase() !== path.toLowerCase();
  const position = origin && !isImported ? origin.position : positionIn(cause, path);
  const place = isImported ? `${shownPath(origin.path)}${origin.position ? `:${origin.position.line}` : ''}: ` : '';
  // A line of a config file may hold a password.
  const isShown = position && cause instanceof CompileError && !isImported && code !== 'SETTINGS';
  const line = isShown ? source.split(/\r\n?|\n/)[position.line - 1] : undefined;
  return new MilepostError(code, `${file} could not be loaded: ${place}${reason}`, {
    file,
    line: position?.line,
    excerpt: line === undefined ? undefined : excerptAt(line, Math.min(position?.column ?? 0, line.length)),
    cause,
  });
}

/** Runs a TypeScript or JavaScript module, ESM or CommonJS, and gives its exports. */
export async function loadModule(file: TextFile, source: string): Promise<Exports> {
  const { path } = file;
  // The loader's own frames would otherwise crowd the user's out of a stack.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = Math.max(stackTraceLimit, STACK_DEPTH);
  try {
    const loading =
      compileSelfContained(path, source)?.() ?? loadWithImports(path, source, { [PACKAGE]: ownPackage() });
    return (await settle(loading)) as Exports;
  } catch (cause) {
    throw loadError(cause, file, source);
  } finally {
    if (stackTraceLimit < STACK_DEPTH) Error.stackTraceLimit = stackTraceLimit;
  }
}
