import type { MigrationStatus } from '../run/commands/status.js';
import { count } from '../text/phrases.js';

export function nextOf(migrations: readonly MigrationStatus[]): MigrationStatus | undefined {
  return (
    migrations.find(({ progress }) => progress?.direction === 'up') ??
    migrations.find(({ state }) => state === 'pending')
  );
}

export function statusSummary(migrations: readonly MigrationStatus[], listed?: 'only-pending' | false): string {
  if (migrations.length === 0 && listed) return 'Nothing is pending. Up to date.';
  if (migrations.length === 0) return 'No migrations yet. Write one with: migrate generate "Create users table"';
  const states = ['committed', 'pending', 'modified', 'missing', 'partial'].flatMap((state) => {
    const n = migrations.filter((migration) => migration.state === state).length;
    return n > 0 ? `${n} ${state}` : [];
  });
  const next = nextOf(migrations);
  const isCurrent = migrations.every(({ state }) => state === 'committed');
  if (listed) return `${states.join(', ')}.`;
  return `${count(migrations.length, 'migration')}: ${states.join(', ')}.${isCurrent ? ' Up to date.' : next ? ` Next: #${migrations.indexOf(next) + 1}.` : ''}`;
}
