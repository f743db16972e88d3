// A later release may add a built-in command with a name that a user's program already has. `status` stands for it
// here.
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { createProgram } from '../../dist/index.js';
import { project, tables } from '../support/project.js';
import { launch, ROOT } from '../support/workspace.js';

/** Writes a user's executable that has these lines, and gives a function that runs it. */
function executable(p, lines) {
  p.put({
    'cli.mjs': `import { Command } from '${ROOT}node_modules/commander/esm.mjs';
      import { createProgram } from '${ROOT}dist/index.js';
      const program = createProgram();
      const own = (...args) => console.log('own', ...args.slice(0, -2));
      ${lines};
      await program.parseAsync();`,
  });
  return (...args) => launch(process.execPath, ['cli.mjs', ...args], { cwd: p.root, env: p.env }).done;
}

test.each([
  ["program.command('status').action(own)", []],
  ["program.command('status <service>').action(own)", ['mail']],
  ["program.addCommand(new Command('status').action(own))", []],
  ["program.addCommand(new Command('health').alias('status').action(own))", []],
  ["program.command('health').alias('status').action(own)", []],
  ["const added = new Command('health').action(own); program.addCommand(added); added.aliases(['h', 'status'])", []],
])('%s replaces the built-in command', async (lines, args) => {
  const run = executable(await project('sqlite'), lines);
  expect(await run('status', ...args)).toMatchObject({ code: 0, stdout: `${['own', ...args].join(' ')}\n` });
});

test.each([
  "program.command('status', 'ask the service', { executableFile: 'health.mjs' })",
  "program.command('health', 'ask the service', { executableFile: 'health.mjs' }).alias('status')",
])('%s replaces the built-in command with a separate executable', async (lines) => {
  const p = await project('sqlite');
  p.put({ 'health.mjs': "console.log('own');" });
  expect(await executable(p, lines)('status')).toMatchObject({ code: 0, stdout: 'own\n' });
});

test('an alias that a user gives to one built-in command replaces another', async () => {
  const run = executable(
    await project('sqlite'),
    "program.commands.find((each) => each.name() === 'info').alias('status')",
  );
  expect(JSON.parse((await run('status', '--json')).stdout)).toHaveProperty('server');
});

test('the help lists only the replacement, and the other commands still work', async () => {
  const p = await project('sqlite', tables('a'));
  const run = executable(p, "program.command('status').description('ask the service').action(own)");
  expect((await run('--help')).stdout.match(/^ {2}status .*/gm)).toEqual([expect.stringContaining('ask the service')]);
  expect(await run('commit')).toMatchObject({ code: 0 });
  expect(await p.tables()).toEqual(['a']);
});

test.each(['seed', 'status'])("two of a user's own commands cannot both be called %s", (name) => {
  const program = createProgram();
  program.command(name);
  const duplicate = `already have command '${name}'`;
  expect(() => program.command(name)).toThrow(duplicate);
  expect(() => program.addCommand(new Command(name))).toThrow(duplicate);
  expect(() => program.command('other').alias(name)).toThrow(duplicate);
});
