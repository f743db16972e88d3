// Says what a run of `check` has checked, and what it could not.
import { basename } from 'node:path';
import type { Config } from '../config/settings.js';
import { isRepeatable } from '../migrations/names.js';
import { count, listed } from '../text/phrases.js';
import type { Evidence } from './migration-findings.js';
import { type Replayed, schemaFilesOf } from './replay-once.js';

/** Each item completes "Checked: …" or "Not checked: …". */
export interface Coverage {
  checked: string[];
  unchecked: string[];
}

function gapsIn({ migration: { file }, verdict, sightings = [] }: Evidence): string[] {
  const doubts = sightings
    .flatMap(({ effects }) => effects)
    .filter(({ work, allowed }) => work === 'unknown' && !allowed);
  const unproven = verdict?.rows?.unproven ?? [];
  const isFaulty = verdict?.result === 'differs' || (verdict?.result === 'down-failed' && !verdict.rows);
  return [
    ...doubts.map(
      ({ line, message }) =>
        `whether ${file}${line ? `, line ${line}` : ''} blocks, since ${message.replace(/^.*?: /, '')}`,
    ),
    ...(unproven.length > 0 ? [`${file} on the rows of ${listed(unproven)}, since no sample row got through`] : []),
    ...(isFaulty ? [`${file} on sample rows, since its down is faulty`] : []),
  ];
}

export function coverageOf(evidence: readonly Evidence[], replayed: Replayed | undefined, config: Config): Coverage {
  const having = (test: (each: Evidence) => unknown): number => evidence.filter(test).length;
  const ups = having(({ sightings }) => sightings);
  const downs = having(({ migration, verdict }) => migration.down && verdict && verdict.result !== 'up-failed');
  const onRows = having(({ verdict }) => verdict?.rows);
  const notRun = evidence.flatMap(({ migration: { id, file }, verdict, sightings }) =>
    (isRepeatable(id) ? sightings : verdict) ? [] : file,
  );
  const failed = [...(replayed?.verdicts.values() ?? [])].findLast(({ result }) => result === 'up-failed');
  const cause = `since ${failed?.file ?? 'an earlier migration'} fails`;
  const schemaFiles = Object.values(schemaFilesOf(config)).flatMap((path) => (path ? basename(path) : []));
  const compared = schemaFiles.length > 0 ? [`${listed(schemaFiles)} against the migrations`] : [];
  return {
    checked: [
      ...(evidence.length > 0 ? [`${count(evidence.length, 'migration')} by the rules of lint`] : []),
      ...(ups > 0
        ? [`${count(ups, 'up')} and ${count(downs, 'down')} on a scratch database, with what each up blocks`]
        : []),
      ...(onRows > 0 ? [`${count(onRows, 'migration')} on sample rows`] : []),
      ...(replayed?.schemaFaults ? compared : []),
    ],
    unchecked: [
      ...evidence.flatMap(gapsIn),
      ...(notRun.length > 0 ? [`${listed(notRun)} on a database, ${cause}`] : []),
      ...(replayed?.schemaFaults ? [] : compared.map((each) => `${each}, ${cause}`)),
    ],
  };
}
