// Builds dist/: declarations, and CommonJS chunks, which Node loads several times faster than ES modules.
import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const USED_BY_ENGINES =
  'engines/init-sql engines/brief-waits sql/keywords engines/batches engines/tls engines/scratch-proof engines/server-warnings sql/dialect sql/inexact sql/update-rows sql/values sql/opaque'.split(
    ' ',
  );
// A command compiles only the chunks that it imports, but each file has a cost too. So the common commands get a few
// large chunks: each takes these modules, and whatever they import that no earlier chunk has.
const CHUNKS = {
  program: ['cli/program'],
  settings: ['cli/invocation', 'migrations/folder'],
  generate: ['migrations/generate'],
  run: ['run/commands/commit', 'run/commands/status', ...USED_BY_ENGINES],
  statements: ['sql/statements/read', 'sql/statements/table-tracker'],
  execute: ['migrations/load', 'run/execute/execute', 'run/plan/safety', 'run/plan/resume'],
  sqlite: ['engines/sqlite/connection'],
  postgres: ['engines/postgres/connection'],
  mysql: ['engines/mysql/connection'],
};

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const { name, dependencies, optionalDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const packages = [name, ...Object.keys({ ...dependencies, ...optionalDependencies })];
const groups = Object.entries(CHUNKS).map(([name, modules], i) => ({
  name,
  test: (path) => modules.some((module) => path.replaceAll('\\', '/').endsWith(`/src/${module}.ts`)),
  priority: 100 - i,
}));

rmSync('dist', { recursive: true, force: true });
await build({
  input: { library: 'src/index.ts', main: 'src/cli/main.ts' },
  platform: 'node',
  external: (imported) => isBuiltin(imported) || packages.includes(imported),
  transform: { target: 'node20.19' },
  output: {
    dir: 'dist',
    format: 'cjs',
    entryFileNames: '[name].cjs',
    chunkFileNames: '[name].cjs',
    codeSplitting: { groups },
    // In its default mode, Jest has no `import()`.
    dynamicImportInCjs: false,
    strict: true,
    comments: false,
  },
});
const names = Object.keys(createRequire(import.meta.url)('../dist/library.cjs'));
writeFileSync(
  'dist/index.js',
  `import library from './library.cjs';\n\nexport const { ${names.join(', ')} } = library;\n`,
);
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly', '--noCheck'], {
  stdio: 'inherit',
});
// The declarations are those of CommonJS, as the code is, and ES modules get the same ones through a file of their own.
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
writeFileSync('dist/index.d.ts', "export * from './types/index.js';\n");
