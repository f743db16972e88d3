import { statSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, extname } from 'node:path';
import { compileFunction } from 'node:vm';
import { MilepostError, messageOf } from '../errors.js';
import { excerptAt } from '../text/position.js';
import type { TextFile } from './read.js';
import { settle } from './settle.js';

type Exports = Record<string, unknown>;

const require = createRequire(import.meta.filename);
const PACKAGE = 'milepost';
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
function ownPackage(): Promise<unknown> {
  return import(PACKAGE);
}

/**
 * Compiles a module that imports nothing but Node's modules and ours, as most do.
 * It is some ten times faster than the general loader. Undefined for any other module.
 */
function compileSelfContained(path: string, source: string): (() => Promise<Exports>) | undefined {
  if (BEYOND_SUCRASE.test(source)) return undefined;
  try {
    const { transform } = require('sucrase') as typeof import('sucrase');
    const { code } = transform(source, { transforms: ['typescript', 'imports'], disableESTransforms: true });
    if (SECOND_NAME.test(code)) return undefined;
    const imports = [...code.matchAll(REQUIRED)].map((match) => match[2] ?? '');
    if (!imports.every((name) => name === PACKAGE || isBuiltin(name))) return undefined;
    const run = compileFunction(code, ['exports', 'require', 'module', '__filename', '__dirname'], { filename: path });
    return async () => {
      const own = imports.includes(PACKAGE) ? await ownPackage() : undefined;
      const module = { exports: {} };
      const load = (name: string): unknown => (name === PACKAGE ? own : require(name));
      const exports = code.includes('"__esModule"') ? new Proxy(module.exports, NO_EARLY_READS) : module.exports;
      run.call(module.exports, exports, load, module, path, dirname(path));
      return module.exports;
    };
  } catch {
    return undefined; // The general loader takes more syntax, and explains what it cannot take.
  }
}

let hasEditedImports = false;

/** Makes the next load read these imported modules again, if they have been edited since this process started. */
export function forgetModules(paths: readonly string[]): void {
  const started = Date.now() - process.uptime() * 1000;
  if (!paths.some((path) => statSync(path).mtimeMs > started)) return;
  hasEditedImports = true;
  for (const path of paths) delete require.cache[path];
}

async function loadWithImports(path: string, source: string): Promise<Exports> {
  const { createJiti } = await import('jiti');
  const jiti = createJiti(path, {
    fsCache: false,
    interopDefault: true,
    tsconfigPaths: true,
    virtualModules: { [PACKAGE]: await ownPackage() },
  });
  // The loader knows a module's language by a lower-case extension.
  const ext = extname(path).toLowerCase();
  const filename = path.slice(0, -ext.length) + ext;
  const load = (async: boolean): unknown => jiti.evalModule(source, { filename, ext, async, forceTranspile: true });
  // Node never forgets an ES module that it has imported, so after an edit the loader compiles those too. That way
  // cannot take `await` at the top of a module.
  try {
    if (hasEditedImports) return load(false) as Exports;
  } catch (error) {
    if (!/\bawait\b/.test(messageOf(error))) throw error;
  }
  return (await load(true)) as Exports;
}

/** The line and column in the module at `path` that an error's message or stack points to. */
export function positionIn(error: unknown, path: string): { line: number; column: number } | undefined {
  const trace = error instanceof Error ? `${error.message}\n${error.stack}` : '';
  const at = trace.indexOf(`${path}:`);
  const match = at < 0 ? null : /^(\d+)(?::(\d+))?/.exec(trace.slice(at + path.length + 1));
  return match ? { line: Number(match[1]), column: Number(match[2] ?? 0) } : undefined;
}

/** Runs a TypeScript or JavaScript module, ESM or CommonJS, and gives its exports. */
export async function loadModule({ path, file, code }: TextFile, source: string): Promise<Exports> {
  try {
    return await settle(compileSelfContained(path, source)?.() ?? loadWithImports(path, source));
  } catch (cause) {
    const [reason = ''] = messageOf(cause).split('\n');
    const position = positionIn(cause, path);
    const isSyntax = reason.startsWith('ParseError');
    // A line of a config file may hold a password.
    const line = position && isSyntax && code !== 'SETTINGS' ? source.split(/\r\n?|\n/)[position.line - 1] : undefined;
    const message = isSyntax ? reason.replace(/^ParseError: (.*: )?/, 'syntax error: ').trim() : reason;
    throw new MilepostError(code, `${file} could not be loaded: ${message}`, {
      file,
      line: position?.line,
      excerpt: line === undefined ? undefined : excerptAt(line, Math.min(position?.column ?? 0, line.length)),
      cause,
    });
  }
}
