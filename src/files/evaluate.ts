import { pathToFileURL } from 'node:url';
import { compileFunction, runInThisContext } from 'node:vm';

export type ModuleFunction = (...args: unknown[]) => unknown;

/** Whether this package runs in a realm that a test runner has made, as Jest does for each test file. */
export const isInTestRealm: boolean = runInThisContext('Object') !== Object;

/** The text of a function around a module's code, in which each line keeps its number. */
export function functionText(code: string, parameters: readonly string[], kind = 'function'): string {
  return `(${kind} (${parameters}) {${code.replace(/^#!/, '//')}\n})`;
}

/**
 * `node:vm` compiles code for the main realm. There a module would not see the test's `process.env`, and its classes
 * would not be those of the packages that it imports.
 */
export function evaluateInOwnRealm(text: string, path: string): ModuleFunction {
  // biome-ignore lint/security/noGlobalEval: nothing else compiles code for this realm and gives it a file name.
  return globalThis.eval(`${text}\n//# sourceURL=${/\s/.test(path) ? pathToFileURL(path) : path}`);
}

export function compileModule(code: string, parameters: string[], path: string): ModuleFunction {
  if (isInTestRealm) return evaluateInOwnRealm(functionText(code, parameters), path);
  return compileFunction(code, parameters, { filename: path }) as ModuleFunction;
}
