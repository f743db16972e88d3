// The general loader. jiti resolves and compiles a module and what it imports, and each compiled module starts through
// `runCompiled`.
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname } from 'node:path';
import type { Jiti, JitiOptions, TransformOptions, TransformResult } from 'jiti';
import { codeOf, messageOf } from '../errors.js';
import { evaluateInOwnRealm, functionText, isInTestRealm, type ModuleFunction } from './evaluate.js';
import { fieldDecorators } from './field-decorators.js';

type Import = (name: string, ...rest: unknown[]) => Promise<unknown>;

const require = createRequire(import.meta.filename);
const RUNNER = 'milepost:run-compiled';
/** What jiti passes to a compiled module. */
const PARAMETERS = ['exports', 'require', 'module', '__filename', '__dirname', 'jitiImport', 'jitiESMResolve'];

export class CompileError extends Error {
  constructor(
    message: string,
    readonly path: string,
    readonly position?: { line: number; column: number },
  ) {
    super(message);
  }
}

export function createLoader(path: string, options: JitiOptions = {}): Jiti {
  const { createJiti } = require('jiti') as typeof import('jiti');
  return createJiti(path, { fsCache: false, tsconfigPaths: true, ...options });
}

/**
 * jiti remembers the first value that was read of each export. Where two modules import each other, as entities with a
 * relation do, that may be `undefined`. This reads the current value.
 */
function withLiveExports(module: unknown): unknown {
  if (typeof module !== 'object' || module === null || !Object.hasOwn(module, '__esModule')) return module;
  return new Proxy(module, { get: (target, name) => Reflect.get(target, name) ?? currentValue(target, name) });
}

function currentValue(module: object, name: PropertyKey): unknown {
  const property = Object.getOwnPropertyDescriptor(module, name);
  return property?.get ? property.get.call(module) : property?.value;
}

function runCompiled(code: string | ModuleFunction, self: unknown, args: unknown[]): unknown {
  const [exports, jitiRequire, module, path, folder, jitiImport, ...rest] = args;
  const requireLive = (name: string): unknown => withLiveExports((jitiRequire as Jiti)(name));
  const importLive: Import = (name, ...options) =>
    (jitiImport as Import)(name, ...options).then(withLiveExports, (error) => {
      // In Jest's default mode there is no `import()`.
      if (codeOf(error).startsWith('ERR_VM_DYNAMIC_IMPORT')) return requireLive(name);
      throw error;
    });
  const run = typeof code === 'string' ? evaluateInOwnRealm(code, path as string) : code;
  return run.call(self, exports, Object.assign(requireLive, jitiRequire), module, path, folder, importLive, ...rest);
}

type BuildError = (node?: { loc?: { start: unknown } }, ...rest: unknown[]) => Error;

/** A Babel plugin that gives the errors of other plugins a position, as those of the parser have. */
function errorPositions(): object {
  return {
    pre({ hub }: { hub: { buildError: BuildError } }) {
      const { buildError } = hub;
      hub.buildError = (node, ...rest) => Object.assign(buildError(node, ...rest), { loc: node?.loc?.start });
    },
  };
}

function compileError(error: Error & { loc?: { line: number; column: number } }, path: string): CompileError {
  const [first = ''] = error.message.split('\n');
  return new CompileError(`syntax error: ${first.replace(/^\S*: | \(\d+:\d+\)$/g, '').trim()}`, path, error.loc);
}

let babel: JitiOptions['transform'];

function transform(options: TransformOptions): TransformResult {
  const path = options.filename ?? '';
  babel ??= createLoader(path, { tsconfigPaths: false }).options.transform as typeof transform;
  const { code, error } = babel({ ...options, babel: { plugins: [errorPositions, fieldDecorators] } });
  if (error) throw compileError(error, path);
  const text = functionText(code, PARAMETERS, options.async ? 'async function' : 'function');
  return {
    code: `return require('${RUNNER}').run(${isInTestRealm ? JSON.stringify(text) : text}, this, [...arguments]);`,
  };
}

let hasStaleImports = false;

/** Makes the next load run these imported modules again. */
export function forgetModules(paths: readonly string[]): void {
  hasStaleImports ||= paths.length > 0;
  for (const path of paths) delete require.cache[path];
}

export function isEditedSinceStart(path: string): boolean {
  return statSync(path).mtimeMs > Date.now() - process.uptime() * 1000;
}

/** `packages` stand in for the installed packages of those names. */
export async function loadWithImports(
  path: string,
  source: string,
  packages: Record<string, unknown>,
): Promise<unknown> {
  const virtualModules = { ...packages, [RUNNER]: { run: runCompiled } };
  // Under Bun, jiti would leave imports to the runtime, which does not know `packages`.
  const jiti = createLoader(path, { interopDefault: true, tryNative: false, transform, virtualModules });
  // The loader knows a module's language by a lower-case extension.
  const ext = extname(path).toLowerCase();
  const filename = path.slice(0, -ext.length) + ext;
  const load = (async: boolean): unknown => jiti.evalModule(source, { filename, ext, async, forceTranspile: true });
  // Node never forgets an ES module that it has imported, and Jest may be unable to import one. The synchronous way
  // compiles those too, but cannot take `await` at the top of a module.
  try {
    if (hasStaleImports || isInTestRealm) return load(false);
  } catch (error) {
    if (!/\bawait\b/.test(messageOf(error))) throw error;
  }
  return load(true);
}
