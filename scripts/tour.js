// Takes migrations-example/ through commit, status and rollback on a temporary SQLite database.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const STOPS = [
  ['Commit the first three migrations as one group.', 'commit 3', 0],
  ['Two are still pending.', 'status', 0],
  ['Commit the rest. The last one is code.', 'commit', 0],
  ['Undo that group.', 'rollback', 0],
  ['The group before it ends in a breakpoint, so this is refused and nothing changes.', 'rollback', 3],
  ['Where things stand now.', 'status --compact', 0],
];

const folder = mkdtempSync(join(tmpdir(), 'milepost-tour-'));
const flags = ['--dir', 'migrations-example', '--url', `sqlite:${join(folder, 'shop.sqlite')}`];
try {
  for (const [remark, command, expected] of STOPS) {
    console.log(`\n# ${remark}\n$ migrate ${command}`);
    const { status } = spawnSync(process.execPath, ['bin/migrate.cjs', ...command.split(' '), ...flags], {
      stdio: 'inherit',
    });
    if (status !== expected) throw new Error(`migrate ${command} exited with ${status}, not ${expected}.`);
  }
} finally {
  rmSync(folder, { recursive: true });
}
