import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { project } from '../support/project.js';
import { ROOT } from '../support/workspace.js';
import { describeEachRelease } from './each-release.js';

const libraryAt = (root) => import(pathToFileURL(join(root, 'dist/index.js')).href);

/** Each form in which an option can be written. An optional value allows both a value and none. */
function formsOf({ short, long, required, optional, variadic, argChoices }) {
  const forms = [
    ...(required ? [] : ['without a value']),
    ...(required || optional ? ['with a value'] : ['before an argument']),
    ...(variadic ? ['with several values'] : []),
    ...(argChoices ?? []).map((choice) => `with the value ${choice}`),
  ];
  return [short, long].filter(Boolean).flatMap((flag) => forms.map((form) => `${flag} ${form}`));
}

/** A line for each thing that a command line may contain. A program that accepts more only has more lines. */
function usagesOf(command, path = 'migrate', inherited = []) {
  const options = [...inherited, ...command.options];
  const { registeredArguments } = command;
  const usages = [
    ...options.flatMap(formsOf),
    ...(options.some(({ mandatory }) => mandatory) ? [] : ['without flags']),
    ...(registeredArguments.some(({ required }) => required) ? [] : ['without arguments']),
    ...registeredArguments.flatMap(({ variadic }, i) => [
      `with argument ${i + 1}`,
      ...(variadic ? [`with argument ${i + 1} repeated`] : []),
      ...(registeredArguments[i + 1]?.required ? [] : [`with nothing after argument ${i + 1}`]),
    ]),
  ];
  return [
    ...usages.map((usage) => `${path} ${usage}`),
    ...command.commands.flatMap((each) =>
      [each.name(), ...each.aliases()].flatMap((name) => usagesOf(each, `${path} ${name}`, options)),
    ),
  ];
}

/** The names in the declaration file's export lists and exported declarations. */
function declaredNamesAt(root) {
  const text = readFileSync(join(root, 'dist/types/index.d.ts'), 'utf8');
  const listed = [...text.matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(
    ([, list]) => list.match(/\w+(?=\s*(,|$))/g) ?? [],
  );
  const declared = [...text.matchAll(/^export (?:declare )?(?:type|interface|class|function|const) (\w+)/gm)];
  return [...listed, ...declared.map(([, name]) => name)];
}

/** An object's members with their types, including those that it has from a class. */
function membersOf(object) {
  const names = [];
  for (let each = object; each && each !== Object.prototype; each = Object.getPrototypeOf(each))
    names.push(...Object.getOwnPropertyNames(each));
  return names.map((name) => `${name}: ${typeof object[name]}`);
}

describeEachRelease('the interfaces of', (release) => {
  /** Checks that today's build has all that `listAt` finds in the release. The example shows that it finds anything. */
  async function expectAllKept(listAt, example) {
    const [released, today] = [await listAt(release.root), await listAt(ROOT)];
    expect(released).toContain(example);
    expect(released.filter((each) => !today.includes(each))).toEqual([]);
  }

  test('every command, alias, argument and flag is still accepted', () =>
    expectAllKept(
      async (root) => usagesOf((await libraryAt(root)).createProgram()),
      'migrate commit --to with a value',
    ));

  test('every export is still there', () =>
    expectAllKept(async (root) => membersOf(await libraryAt(root)), 'createMigrator: function'));

  test('every exported type is still declared', () => expectAllKept(declaredNamesAt, 'CommitOptions'));

  test('the migrator still has every method', () =>
    expectAllKept(
      async (root) => membersOf((await libraryAt(root)).createMigrator({ connection: 'sqlite:unused.sqlite' })),
      'commit: function',
    ));

  test("the migrator's schema still has every method", async () => {
    const p = await project('sqlite');
    await p.query('CREATE TABLE a (id int)');
    await expectAllKept(async (root) => {
      const { createMigrator } = await libraryAt(root);
      return membersOf(await createMigrator({ connection: p.url }, { cwd: p.root }).schema());
    }, 'hasTable: function');
  });
});
