// Builds dist/: declarations, and one CommonJS bundle, which Node loads several times faster than ES modules.
// Each part of the bundle is still set up only when it is first imported.
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
process.chdir(root);
rmSync('dist', { recursive: true, force: true });
await build({
  stdin: {
    contents: `exports.library = () => require('./src/index.ts');
      exports.main = () => require('./src/cli/main.ts').main();`,
    resolveDir: root,
  },
  outfile: 'dist/bundle.cjs',
  bundle: true,
  format: 'cjs',
  platform: 'node',
  target: 'node20.19',
  packages: 'external',
  define: { 'import.meta.filename': '__filename' },
  banner: { js: "'use strict';" },
  logLevel: 'warning',
});
const names = Object.keys(createRequire(import.meta.url)('../dist/bundle.cjs').library());
writeFileSync(
  'dist/index.js',
  `import bundle from './bundle.cjs';\n\nexport const { ${names.join(', ')} } = bundle.library();\n`,
);
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly', '--noCheck'], {
  stdio: 'inherit',
});
