// Installs test/peers, which holds what only the tests and the benchmark need, and finds its programs.
import { execFileSync, execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const PEERS = fileURLToPath(new URL('../peers', import.meta.url));
export const PEER_MODULES = join(PEERS, 'node_modules');

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

function isInstalled([name, wanted]) {
  const folder = join(PEER_MODULES, name);
  return existsSync(folder) && wanted.endsWith(manifestOf(folder).version);
}

function install(packages, flags) {
  if (!Object.entries(packages).every(isInstalled))
    execSync(`npm install --no-audit --no-fund ${flags}`, { cwd: PEERS, stdio: ['ignore', 'ignore', 'inherit'] });
}

/** Installs the other migration tools. */
export function providePeers() {
  install(manifestOf(PEERS).dependencies, '--omit=dev');
}

/** Installs the further servers as well. Their binaries are for Linux on x64. */
export function provideServerPackages() {
  const { devDependencies } = manifestOf(PEERS);
  install(devDependencies, '--include=dev');
  for (const name of Object.keys(devDependencies).filter((each) => each.startsWith('postgres')))
    execFileSync(process.execPath, ['scripts/hydrate-symlinks.js'], { cwd: join(PEER_MODULES, name) });
}

export function peerProgram(name) {
  return join(PEER_MODULES, '.bin', name);
}
