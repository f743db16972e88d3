// Roles outlive a reset, and so do some schemas. The statements that would create or drop them are passed over.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import type { Statement } from '../sql/script.js';
import { operationOf } from '../sql/statements/read.js';
import { commaSeparated, type Token, TokenReader } from '../sql/tokens.js';

/** Gives the statement to send in place of this one. */
export type Replace = (statement: Statement) => Promise<Statement>;

function passedOver(statement: Statement): Statement {
  return { ...statement, text: 'SELECT 1', verb: 'SELECT', data: undefined };
}

/** A connection that sends what `replace` gives for each statement that `concerns` picks. */
export function replacing(
  connection: Connection,
  concerns: (statement: Statement) => boolean,
  replace: Replace,
): Connection {
  const own: Partial<Connection> = {
    takesSetUp: false,
    async execute(statements, signal) {
      let from = 0;
      for (const [i, statement] of statements.entries()) {
        if (!concerns(statement)) continue;
        // What `replace` finds in the database depends on the statements before this one.
        if (i > from) await connection.execute(statements.slice(from, i), signal);
        await connection.execute([await replace(statement)], signal);
        from = i + 1;
      }
      if (from < statements.length) await connection.execute(statements.slice(from), signal);
    },
    async executeStandalone(statement, before, after) {
      const sent = concerns(statement) ? await replace(statement) : statement;
      await connection.executeStandalone(sent, before, after);
    },
    async query(query, statement, want) {
      const sent = concerns(statement) ? await replace(statement) : statement;
      if (sent === statement) return connection.query(query, statement, want);
      const parts = query.values.length > 0 ? sent.text.split('?') : [sent.text];
      const script = { ...sent.script, text: sent.text };
      return connection.query(
        { ...query, parts, values: parts.length > 1 ? query.values : [] },
        { ...sent, script, offset: 0 },
        want,
      );
    },
  };
  return new Proxy(connection, {
    get(target, key: keyof Connection) {
      const value = own[key] ?? target[key];
      return typeof value === 'function' ? value.bind(target) : value;
    },
  });
}

export function isAboutRoleOrSchema(statement: Statement): boolean {
  if (statement.verb !== 'CREATE' && statement.verb !== 'DROP') return false;
  const reader = TokenReader.of(statement, 6);
  reader.take('CREATE OR REPLACE', 'CREATE', 'DROP');
  return !reader.take('USER MAPPING FOR', 'USER MAPPING IF') && reader.take('ROLE', 'USER', 'GROUP', 'SCHEMA');
}

/** The schema that a statement creates, if it does nothing else. */
export function schemaCreatedBy(statement: Statement): string | undefined {
  const reader = TokenReader.of(statement, 10);
  if (!reader.take('CREATE SCHEMA')) return undefined;
  reader.take('IF NOT EXISTS');
  reader.take('AUTHORIZATION');
  const name = reader.identifier();
  if (reader.take('AUTHORIZATION')) reader.identifier();
  return reader.done ? name : undefined;
}

/** A role's name, with its host where it has one. */
function roleIn(tokens: readonly Token[], { rules }: Statement): { name: string; host?: string } {
  const reader = new TokenReader(tokens, rules.postgres);
  const name = reader.identifier();
  const next = tokens[1]?.text ?? '';
  if (!next.startsWith('@')) return { name };
  reader.at++;
  return { name, host: next === '@' ? reader.identifier() : next.slice(1).replace(/^['"`]|['"`]$/g, '') };
}

/** Gives the statement to send for a CREATE or DROP of roles. `made` holds those that this same rebuild has created. */
async function sparingRoles(connection: Connection, statement: Statement, made: Set<string>): Promise<Statement> {
  const { roles } = (await catalogueFor(connection.dialect.name)).databases;
  const reader = TokenReader.of(statement);
  reader.take('CREATE OR REPLACE', 'CREATE', 'DROP');
  const kind = reader.takeAny(['ROLE', 'USER', 'GROUP']);
  if (!roles || !kind) return statement;
  reader.take('IF EXISTS', 'IF NOT EXISTS');
  const rest = reader.tokens.slice(reader.at);
  const isDrop = statement.verb === 'DROP';
  const named = (isDrop || roles.createIfAbsent ? commaSeparated(rest) : [rest]).map((each) => roleIn(each, statement));
  if (isDrop) return named.every((role) => made.has(JSON.stringify(role))) ? statement : passedOver(statement);
  let anyExists = false;
  for (const role of named) {
    if (await roles.mayExist(connection, role)) anyExists = true;
    else made.add(JSON.stringify(role));
  }
  if (!anyExists) return statement;
  const text = roles.createIfAbsent?.(kind, statement.text.slice(rest[0]?.start));
  return text === undefined ? passedOver(statement) : { ...statement, text };
}

/** A role is dropped only if this same rebuild has created it. `keptSchemas` are those that were emptied and kept. */
export function sparingRolesAndSchemas(connection: Connection, keptSchemas: readonly string[] = []): Replace {
  const made = new Set<string>();
  const schemas = new Set(keptSchemas);
  return async (statement) => {
    const operation = operationOf(statement);
    if (operation.kind === 'drop' && operation.object === 'schema')
      for (const { name } of operation.names) schemas.delete(name);
    if (schemas.has(schemaCreatedBy(statement) ?? '')) return passedOver(statement);
    return sparingRoles(connection, statement, made);
  };
}
