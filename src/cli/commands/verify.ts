import type { Command } from 'commander';
import type { Verdict } from '../../verify/verdict.js';
import type { VerifyOptions, VerifyResult } from '../../verify/verify.js';
import { defineCommand, forLibrary, type Invoke } from '../command.js';
import { isBad, showVerdict, summaryOf } from '../verdict-text.js';

export function verifyCommand(invoke: Invoke): Command {
  return defineCommand(
    'verify',
    'prove on a scratch database that each down undoes its up',
    ['verify', 'verify 3 --scratch postgres://localhost'],
    ['scratch'],
  )
    .argument('[limit]', 'verify only the last this many')
    .option('--since <ref>', 'verify only those that changed since this git ref')
    .option('--rows', 'also run each migration over sample rows, and compare them after its up and its down')
    .option('--suggest-down', 'propose a down for each breakpoint that only changes the schema')
    .action(async (limit: number | undefined, flags: VerifyOptions, command: Command) => {
      const shown = new Set<Verdict>();
      return (await invoke(command)).run<VerifyResult>({
        perform({ migrator }, terminal) {
          const onVerdict = (verdict: Verdict): void => {
            shown.add(verdict);
            showVerdict(verdict, terminal);
          };
          // With --all, the verdicts of several projects would be mixed.
          const showsAtOnce = !terminal.flags.json && !command.optsWithGlobals().all;
          return migrator.verify({ ...forLibrary(flags), limit, ...(showsAtOnce && { onVerdict }) });
        },
        found: ({ migrations }) => migrations.some(isBad),
        show({ migrations }, terminal) {
          for (const verdict of migrations) if (!shown.has(verdict)) showVerdict(verdict, terminal);
          terminal.result(summaryOf(migrations));
        },
      });
    });
}
