import { stringLiteral, templateLiteral } from '../files/template.js';

/** The source of a module that returns this SQL. It is valid as TypeScript and as JavaScript. */
export function moduleText({ name, up, down }: { name: string; up: string; down?: string }): string {
  const returning = (direction: string, sql: string | undefined): string =>
    `export function ${direction}() {\n  return ${sql === undefined ? 'null' : templateLiteral(sql)};\n}\n`;
  return [`export const name = ${stringLiteral(name)};\n`, returning('up', up), returning('down', down)].join('\n');
}
