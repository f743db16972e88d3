// Which schemas `reset` drops. Any other is only emptied, so that its owner, grants and default privileges stay.
import type { SchemaModel } from '../engines/schema/model.js';
import { type Step, statementsOf } from '../run/plan/step.js';
import { mentionsName } from '../sql/tokens.js';
import { schemaCreatedBy } from './passing-over.js';

/** The text of each statement of these steps, and the source of those that are code. */
export function textsOf(steps: readonly Step[]): string[] {
  return steps.flatMap((step) =>
    step.action?.kind === 'code' ? step.action.text : statementsOf(step).map(({ text }) => text),
  );
}

/** `model` must have been read with its rights. */
export function schemaKeeper(model: SchemaModel, steps: readonly Step[]): (name: string) => boolean {
  const statements = steps.flatMap(statementsOf);
  const texts = textsOf(steps);
  const created = new Set(statements.flatMap((each) => (each.verb === 'CREATE' && schemaCreatedBy(each)) || []));
  // These make a schema in a way that cannot be passed over: by a rename, inside a block, or with its contents.
  const makers = statements
    .filter(({ text }) => /\bCREATE\s+SCHEMA\s+(?!IF\b)|^ALTER\s+SCHEMA\s.*\sRENAME\s/is.test(text))
    .filter((each) => each.verb !== 'INSERT' && schemaCreatedBy(each) === undefined);
  return (name) => {
    const mentions = texts.filter((text) => mentionsName(text, name));
    if (makers.some(({ text }) => mentionsName(text, name) || /SCHEMA\s+(%[Is]|'\s*\|\|)/i.test(text))) return false;
    // Default privileges that a migration sets must not apply to what earlier migrations create.
    const setsDefaults = mentions.some((text) => /^ALTER\s+DEFAULT\s+PRIVILEGES\b/i.test(text));
    if (created.has(name) && setsDefaults) return false;
    const { owner, grants } = model.schemas.find((schema) => schema.name === name) ?? {};
    const hasDefaults = model.grants?.some(({ defaults }) => defaults?.schema?.replace(/^"|"$/g, '') === name);
    return Boolean(owner || grants || hasDefaults) || (mentions.length > 0 && !created.has(name));
  };
}
