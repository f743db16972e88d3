// Makes a fresh clone ready to run: installs the dependencies if any is missing, and builds.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const { dependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const installed = Object.keys({ ...dependencies, ...devDependencies }).every((name) =>
  existsSync(`node_modules/${name}`),
);
if (installed) await import('./build.js');
else execSync('npm ci --include=dev', { stdio: 'inherit' }); // Its `prepare` step builds.
