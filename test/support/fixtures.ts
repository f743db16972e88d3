import { readFileSync } from 'node:fs';
import { has } from './project.js';

/** A schema with every kind of object that the server has. A line that ends in `-- needs <feature>` may be left out. */
export function everything(engine) {
  const text = readFileSync(new URL(`../fixtures/everything.${engine}.sql`, import.meta.url), 'utf8');
  return text.replace(/^(.*) -- needs (\w+)$/gm, (_, line, feature) => (has(engine, feature) ? line : ''));
}
