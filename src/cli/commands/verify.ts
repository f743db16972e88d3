import type { Command } from 'commander';
import type { Verdict, VerifyOptions, VerifyResult } from '../../schema/verify.js';
import { count } from '../../text/phrases.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { oneLine, printable, type Terminal } from '../terminal.js';

const FAULTS = {
  differs: 'its down leaves another schema',
  'down-failed': 'its down fails',
  'up-failed': 'its up fails',
};

function showVerdict({ file, result, differences, error, suggestion }: Verdict, terminal: Terminal): void {
  const { paint } = terminal;
  if (result === 'ok') terminal.result(`${paint.green('✓')} ${oneLine(file)}`);
  else if (suggestion) {
    const proposal =
      'down' in suggestion
        ? `This down undoes it:\n\n${printable(suggestion.down)}\n`
        : `No down is proposed: ${oneLine(suggestion.declined)}.`;
    terminal.output(`${paint.magenta('·')} ${oneLine(file)} is a breakpoint. ${proposal}`);
  } else if (result === 'breakpoint') terminal.result(`${paint.magenta('·')} ${oneLine(file)} is a breakpoint`);
  else {
    const details = [
      ...differences.map(({ message }) => oneLine(message)),
      ...(error ? printable(error.message).split('\n') : []),
    ];
    terminal.output([`${paint.red('✗')} ${oneLine(file)}: ${FAULTS[result]}`, ...details].join('\n    '));
  }
}

export function verifyCommand(invoke: Invoke): Command {
  return defineCommand(
    'verify',
    'prove on a scratch database that each down undoes its up',
    ['verify', 'verify 3 --scratch postgres://localhost'],
    ['scratch'],
  )
    .argument('[limit]', 'verify only the last this many')
    .option('--since <ref>', 'verify only those that changed since this git ref')
    .option('--suggest-down', 'propose a down for each breakpoint that only changes the schema')
    .action(async (limit: number | undefined, flags: VerifyOptions, command: Command) =>
      (await invoke(command)).run<VerifyResult>({
        perform: ({ migrator }) => migrator.verify({ ...forLibrary(flags), limit }),
        found: ({ migrations }) => migrations.some(({ result }) => result in FAULTS),
        show({ migrations }, terminal) {
          for (const verdict of migrations) showVerdict(verdict, terminal);
          const having = (result: string): number => migrations.filter((verdict) => verdict.result === result).length;
          const bad = migrations.length - having('ok') - having('breakpoint');
          terminal.result(
            `${count(migrations.length, 'migration')}: ${having('ok')} ok, ${count(having('breakpoint'), 'breakpoint')}, ${bad} bad.`,
          );
        },
      }),
    );
}
