// What to tell a user who types a command or a flag of another migration tool.

const TO_ZERO = 'To undo every migration: migrate goto 0';
const TO_VERSION = 'To go to a version: migrate goto <version>';

/** Other tools' words for each of our commands. */
const OTHER_NAMES: Record<string, string> = {
  commit: 'up upgrade update migrate latest deploy apply run',
  rollback: 'down downgrade undo revert',
  generate: 'new create make add revision makemigrations',
  status: 'list ls show history pending current currentversion version showmigrations',
  schema: 'dump inspect',
  reset: 'fresh refresh clean wipe drop',
  baseline: 'pull introspect',
  repair: 'resolve force',
  'status --check': 'validate',
  'generate --diff': 'diff',
  'commit --mark': 'stamp fake',
};

const FLAGS: [command: RegExp, flag: RegExp, pointer: (command: string) => string][] = [
  [/^rollback$/, /^--all$/, () => TO_ZERO],
  [/^(rollback|commit)$/, /^--(to|to-version|target|version-to)$/, () => TO_VERSION],
  [
    /^(rollback|commit|redo)$/,
    /^(--steps?|--count|--limit|-n)$/,
    (name) => `Give the number by itself: migrate ${name} 2`,
  ],
  [/./, /^--env-file$/, () => 'Did you mean --dotenv?'],
  [/./, /^--(database-url|db-url)$/, () => 'Did you mean --url?'],
  [/^commit$/, /^--fake$/, () => 'To record migrations without running them: migrate commit --mark'],
  [/^(rollback|commit|redo|goto)$/, /^--(pretend|sql)$/, (name) => `To print the SQL: migrate ${name} --dry-run`],
];

/** `word` may have a namespace, as `migrate:latest` and `db:seed` have. `ours` are the program's commands. */
export function pointerForCommand(word: string, ours: readonly string[]): string | undefined {
  const parts = word.toLowerCase().split(':');
  const last = parts.some((part) => /^seeds?$/.test(part)) ? 'seed' : (parts.at(-1) ?? '');
  if (last === 'all' && parts.includes('undo')) return TO_ZERO;
  if (last === 'push' || last === 'sync')
    return 'To bring a schema file into the database, write its migration with `migrate generate --diff`, and run `migrate commit`.';
  const name = ours.includes(last)
    ? last
    : Object.keys(OTHER_NAMES).find((each) => OTHER_NAMES[each]?.split(' ').includes(last));
  if (name === 'rollback' && last !== name)
    return 'Did you mean rollback? It undoes the latest group, and `rollback 1` one migration.';
  return name && `Did you mean ${name}?`;
}

export function pointerForFlag(command: string, flag: string): string | undefined {
  const name = command.replace(/^migratte:/, '');
  return FLAGS.find(([commands, flags]) => commands.test(name) && flags.test(flag))?.[2](name);
}
