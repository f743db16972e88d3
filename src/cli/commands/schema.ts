import type { Command } from 'commander';
import { defineCommand, type Invoke } from '../command.js';

export function schemaCommand(invoke: Invoke): Command {
  return defineCommand('schema', "print the database's schema as SQL", [
    'schema > database/schema.sql',
    'schema --mermaid',
  ])
    .option('--mermaid', 'print an entity diagram instead')
    .action(async ({ mermaid }: { mermaid?: boolean }, command: Command) =>
      (await invoke(command)).run({
        perform: ({ migrator }) => migrator.schema(),
        show: (schema, terminal) => terminal.document(mermaid ? schema.toMermaid() : schema.toSql()),
      }),
    );
}
