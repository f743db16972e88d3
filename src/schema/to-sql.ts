import { attributeChanges } from '../engines/schema/attributes.js';
import type { Ddl } from '../engines/schema/catalogue.js';
import { creationOrder, type Member } from '../engines/schema/creation-order.js';
import type { SchemaModel } from '../engines/schema/model.js';
import type { LexerRules } from '../sql/lexer.js';

const ACT_ON_ROWS = ['trigger', 'policy', 'rule', 'event'];

/**
 * A script that builds the schema in an empty database. Foreign keys come last, since they may form a circle. `data`
 * comes before them, and before whatever would act on its rows.
 */
export function toSql(model: SchemaModel, ddl: Ddl, rules: LexerRules, data: readonly string[] = []): string {
  const members = ddl.breakCircles?.(creationOrder(model)) ?? creationOrder(model);
  const objects = members.flatMap((member) => (member.kind === 'table' ? [] : member.object));
  const { first, grants } = attributeChanges(undefined, model, ddl);
  const isLate = ({ kind }: Member): boolean => data.length > 0 && ACT_ON_ROWS.includes(kind);
  const create = (member: Member): string[] =>
    member.kind === 'table' ? ddl.createTable(member.object, model) : ddl.createObject(member.object);
  const blocks = [
    ddl.preamble(objects),
    ...members.filter((member) => !isLate(member)).map(create),
    data,
    ...members.filter(isLate).map(create),
    objects.flatMap(({ afterwards }) => afterwards ?? []),
    model.tables.flatMap((table) => table.foreignKeys.flatMap((key) => ddl.addForeignKey?.(table, key) ?? [])),
    first,
    grants,
  ];
  return [ddl.stringSettings?.(blocks.join(), rules) ?? [], ...blocks]
    .filter((block) => block.length > 0)
    .map((block) => `${block.map(ddl.terminated).join('\n')}\n`)
    .join('\n');
}
