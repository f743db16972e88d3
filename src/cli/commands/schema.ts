import { relative } from 'node:path';
import type { Command } from 'commander';
import { MilepostError } from '../../errors.js';
import type { SchemaDumpResult } from '../../schema-dump/schema-dump.js';
import { defineCommand, type Invoke } from '../command.js';
import { oneLine } from '../terminal.js';

export function schemaCommand(invoke: Invoke): Command {
  return defineCommand(
    'schema',
    "print the database's schema as SQL",
    ['schema > database/schema.sql', 'schema --mermaid', 'schema --write'],
    ['scratch'],
  )
    .option('--mermaid', 'print an entity diagram instead')
    .option('--write', 'fill the `schemaDump` file from a replay of the migrations instead')
    .action(async ({ mermaid, write }: { mermaid?: boolean; write?: boolean }, command: Command) => {
      const invocation = await invoke(command);
      if (!write)
        return invocation.run({
          perform: ({ migrator }) => migrator.schema(),
          show: (schema, terminal) => terminal.document(mermaid ? schema.toMermaid() : schema.toSql()),
        });
      return invocation.run<SchemaDumpResult>({
        async perform({ migrator }) {
          if (mermaid) throw new MilepostError('USAGE', 'The dump is SQL, so --write cannot go with --mermaid.');
          return migrator.schema({ write });
        },
        show({ file, changed }, terminal) {
          const shown = oneLine(relative(process.cwd(), file));
          terminal.result(changed ? `${terminal.paint.green('✓')} wrote ${shown}` : `${shown} is up to date.`);
        },
      });
    });
}
