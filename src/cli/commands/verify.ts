import type { Command } from 'commander';
import { count, listed } from '../../text/phrases.js';
import { describeExample } from '../../text/row-example.js';
import type { Verdict } from '../../verify/verdict.js';
import type { VerifyOptions, VerifyResult } from '../../verify/verify.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { oneLine, printable, type Terminal } from '../terminal.js';

const FAULTS = {
  differs: 'its down leaves another schema',
  'down-failed': 'its down fails',
  'up-failed': 'its up fails',
  'up-failed-on-rows': 'its up fails on some rows',
  'loses-rows': 'its down does not bring the data back',
};

const ALLOWED = { 'data-loss': 'loses data', 'fails-on-rows': 'fails on some rows' };
const MOST_CHANGES = 8;

function faultLines({ result, differences, error, rows }: Verdict): string[] {
  const changes = rows?.changes.map(({ message }) => message) ?? [];
  const mark = result === 'loses-rows' ? 'data-loss' : 'fails-on-rows';
  return [
    ...[...differences.map(({ message }) => message), ...changes.slice(0, MOST_CHANGES)].map(oneLine),
    ...(changes.length > MOST_CHANGES ? [`and ${changes.length - MOST_CHANGES} more`] : []),
    ...(error
      ? printable(error.message)
          .split('\n')
          .map((line) => line.replace(/(.)\1{40,}/gu, '$1$1$1…'))
      : []),
    ...(rows?.example ? [`Sample row: ${oneLine(describeExample(rows.example))}`] : []),
    ...(rows
      ? [
          `To accept this, add the line \`-- migrate:allow ${mark}\`, or in a module \`export const allow = ['${mark}']\`.`,
        ]
      : []),
  ];
}

function showVerdict(verdict: Verdict, terminal: Terminal): void {
  const { file, result, suggestion, rows } = verdict;
  const { paint } = terminal;
  const name = oneLine(file);
  const remark = rows?.unproven.length
    ? ` (not proven on rows: no sample data was found for ${oneLine(listed(rows.unproven))})`
    : rows?.allowed
      ? ` (${ALLOWED[rows.allowed]}, as its mark allows)`
      : '';
  if (result === 'ok')
    terminal.result(`${rows?.unproven.length ? paint.yellow('?') : paint.green('✓')} ${name}${remark}`);
  else if (result !== 'breakpoint')
    terminal.output([`${paint.red('✗')} ${name}: ${FAULTS[result]}`, ...faultLines(verdict)].join('\n    '));
  else if (!suggestion) terminal.result(`${paint.magenta('·')} ${name} is a breakpoint${remark}`);
  if (!suggestion) return;
  const proposal =
    'down' in suggestion
      ? `This down undoes it:\n\n${printable(suggestion.down)}\n`
      : `No down is proposed: ${oneLine(suggestion.declined)}.`;
  terminal.output(`${paint.magenta('·')} ${name} is a breakpoint${remark}. ${proposal}`);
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
    .option('--rows', 'also run each migration over sample rows, and compare them after its down')
    .option('--suggest-down', 'propose a down for each breakpoint that only changes the schema')
    .action(async (limit: number | undefined, flags: VerifyOptions, command: Command) =>
      (await invoke(command)).run<VerifyResult>({
        perform: ({ migrator }) => migrator.verify({ ...forLibrary(flags), limit }),
        found: ({ migrations }) => migrations.some(({ result }) => result in FAULTS),
        show({ migrations }, terminal) {
          for (const verdict of migrations) showVerdict(verdict, terminal);
          const having = (result: string): number => migrations.filter((verdict) => verdict.result === result).length;
          const bad = migrations.length - having('ok') - having('breakpoint');
          const unproven = migrations.filter(({ result, rows }) => result === 'ok' && rows?.unproven.length).length;
          const ok = `${having('ok') - unproven} ok${unproven > 0 ? `, ${unproven} not proven on rows` : ''}`;
          terminal.result(
            `${count(migrations.length, 'migration')}: ${ok}, ${count(having('breakpoint'), 'breakpoint')}, ${bad} bad.`,
          );
        },
      }),
    );
}
