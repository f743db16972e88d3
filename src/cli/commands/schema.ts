import type { Command } from 'commander';
import { defineCommand, type Runner } from '../command.js';

export function schemaCommand(run: Runner): Command {
  return defineCommand('schema', "print the database's schema as SQL", [
    'schema > database/schema.sql',
    'schema --mermaid',
  ])
    .option('--mermaid', 'print an entity diagram instead')
    .action(({ mermaid }: { mermaid?: boolean }, command: Command) =>
      run(command, {
        perform: async (invocation) => (await invocation.migrator()).schema(),
        show(schema, { terminal }): undefined {
          terminal.document(mermaid ? schema.toMermaid() : schema.toSql());
        },
      }),
    );
}
