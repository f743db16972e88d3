import type { Statement } from '../sql/script.js';
import { mentionsName, shapeOf, TokenReader } from '../sql/tokens.js';
import type { Hit } from './hit.js';

const NOT_NULL_CHECK = /\bCONSTRAINT\s+"?(\w+)"?\s+CHECK\s*\(+\s*"?(\w+)"?\s+IS\s+NOT\s+NULL\s*\)/gi;
const GOES_THROUGH_ROWS = /^(UPDATE|DELETE|MERGE|(INSERT|CREATE (UNLOGGED )?TABLE) .*\bSELECT)\b/;
const BY_ID = /\bWHERE (\S+ \. )?ID (= \?|IN \( \?( , \?)* \))$/;

/** Follows the locks and the validations of one migration, on an engine whose locks last until its transaction ends. */
export class LockJudge {
  private readonly locked = new Set<string>();
  /** The names of the constraints that have been validated, by table. */
  private readonly validated = new Map<string, string[]>();
  /** For each constraint that the migration adds, the column that it requires, if it is such a check. */
  private readonly added = new Map<string, string | undefined>();

  /** A check from an earlier migration is not in the text, so its name has to tell. */
  proofOf(table: string, column: string): 'its-check' | 'other' | undefined {
    const names = this.validated.get(table);
    const isItsCheck = (name: string): boolean =>
      this.added.has(name)
        ? this.added.get(name) === column.toLowerCase()
        : `_${name}_`.includes(`_${column.toLowerCase()}_`) && !/_(fk|fkey)$|^fk_/.test(name);
    return names && (names.some(isItsCheck) ? 'its-check' : 'other');
  }

  /** `altered` is the table that the statement alters, if that was there before the migration. */
  judge(statement: Statement, altered: string | undefined): Hit[] {
    const { text, verb } = statement;
    if (verb === 'INSERT' && !/\bSELECT\b/i.test(text)) return [];
    const reader = TokenReader.of(statement);
    const shape = shapeOf(reader.tokens);
    const validates = altered !== undefined && /\bVALIDATE CONSTRAINT\b/.test(shape);
    const isScan = GOES_THROUGH_ROWS.test(shape) && !BY_ID.test(shape);
    if (altered !== undefined && /\b(ADD|DROP|ALTER (?!TABLE)|RENAME)/.test(shape)) this.locked.add(altered);
    const locked = [...this.locked].find(
      (table) => validates || (isScan && mentionsName(text, table.replace(/.*\./, ''))),
    );
    while (altered !== undefined && reader.seek('CONSTRAINT')) {
      const [before, name] = [reader.tokens[reader.at - 2]?.key, reader.identifier().toLowerCase()];
      if (before === 'ADD') this.added.set(name, undefined);
      if (before === 'VALIDATE') this.validated.set(altered, [...(this.validated.get(altered) ?? []), name]);
    }
    for (const [, name = '', column = ''] of text.matchAll(NOT_NULL_CHECK))
      this.added.set(name.toLowerCase(), column.toLowerCase());
    const message = `This goes through the rows while the migration still holds its lock on ${locked}, which blocks other traffic. Move it to a later migration.`;
    return locked === undefined ? [] : [{ rule: 'work-under-lock', message }];
  }
}
