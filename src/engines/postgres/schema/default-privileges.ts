// A REVOKE leaves no trace on a database that never gave the right. These statements give it first.
import { type SqlText, tokensOf, unquote } from '../../../sql/tokens.js';
import { grantChanges } from '../../schema/attributes.js';
import { words } from '../../schema/clauses.js';
import type { Grant } from '../../schema/model.js';

const KINDS_IN_A_SCHEMA = ['TABLES', 'SEQUENCES', 'FUNCTIONS', 'TYPES'];
const NAME = '(?:"(?:[^"]|"")+"|[\\p{L}\\d_$]+)';
const REVOKE = new RegExp(
  `(?:ALTER DEFAULT PRIVILEGES ([^;]*?))?\\bREVOKE [^;]*?\\bON (\\S+) [^;]*?\\bFROM (${NAME}(?: , ${NAME})*)`,
  'giu',
);

/** The statement without its comments. What stands in its strings, such as the body of a block, counts as SQL. */
function flattened({ text, rules }: SqlText): string {
  if (!/revoke/i.test(text)) return '';
  return tokensOf({ text, rules })
    .map((token) => (token.kind === 'string' ? `; ${flattened({ text: unquote(token), rules })} ;` : token.text))
    .join(' ');
}

function grantAll(scope: string | undefined, kind: string, role: string): string {
  return words('ALTER DEFAULT PRIVILEGES', scope?.trim(), `GRANT ALL ON ${kind} TO ${role}`);
}

/** The order in which a platform has named its roles is not known, so they are taken in order of name. */
function inOrder(statements: readonly string[]): string[] {
  const roleIn = (statement: string): string => statement.split(/ (?:TO|FROM) /).at(-1) ?? '';
  return [...new Set(statements)].sort((a, b) => roleIn(a).localeCompare(roleIn(b), 'en'));
}

export function defaultsBefore(known: readonly Grant[], run: readonly SqlText[]): string[] {
  const revokes = run
    .flatMap((statement) => [...flattened(statement).matchAll(REVOKE)])
    .flatMap(([, scope, on = '', roles = '']) =>
      roles.split(' , ').map((to) => ({ scope, on: on.toUpperCase().replace('ROUTINES', 'FUNCTIONS'), to })),
    );
  const ofDefaults = revokes.filter(({ scope }) => scope !== undefined);
  const bare = (role: string): string => role.replaceAll('"', '').toLowerCase();
  // A default for all schemas would hide a REVOKE for one schema, so it is assumed only where no other is known.
  const assumed = revokes.flatMap(({ to }) =>
    [...KINDS_IN_A_SCHEMA, 'SCHEMAS']
      .filter((kind) => ![...known, ...ofDefaults].some((each) => each.on === kind && bare(each.to) === bare(to)))
      .map((kind) => grantAll(undefined, kind, to)),
  );
  return inOrder([
    ...known.flatMap((grant) => grantChanges(grant, grant.usual, grant.privileges)),
    ...ofDefaults.map(({ scope, on, to }) => grantAll(scope, on, to)),
    ...assumed,
  ]);
}

export function widestDefaults(known: readonly Grant[]): string[] {
  const statements = known
    .filter(({ defaults, privileges }) => !defaults?.role && privileges.length > 0)
    .flatMap(({ defaults, on, to }) =>
      [on, 'TABLES', 'SEQUENCES', 'FUNCTIONS'].map((kind) =>
        grantAll(defaults?.schema && `IN SCHEMA ${defaults.schema}`, kind, to),
      ),
    );
  return inOrder(statements);
}
