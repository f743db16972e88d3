// Says what a run of `check` has checked, and what it could not.
import { basename } from 'node:path';
import type { Config } from '../config/settings.js';
import { isRepeatable } from '../migrations/names.js';
import { count, listed } from '../text/phrases.js';
import type { Base } from './base.js';
import type { Comparison } from './merged-migrations.js';
import type { Evidence } from './migration-findings.js';
import { type Replayed, schemaFilesOf } from './replay-once.js';

/** Each item completes "Checked: …" or "Not checked: …". */
export interface Coverage {
  checked: string[];
  unchecked: string[];
}

interface Outcome {
  /** The base, or why there is none. */
  base: Base | string;
  merged?: Comparison;
  evidence: readonly Evidence[];
  replayed?: Replayed;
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

/** Milepost runs such a statement by itself. Most other tools send the whole file in one transaction. */
function doubtsOfTool({ migration: { file, up } }: Evidence, { toolInCharge }: Config): string[] {
  const isDoubtful =
    toolInCharge &&
    up.kind === 'sql' &&
    up.transaction &&
    up.statements.some((each) => each.effect === 'standalone' && /\bCONCURRENTLY\b|^VACUUM\b/i.test(each.text));
  return isDoubtful
    ? [`whether ${toolInCharge} can run ${file}, which has a statement that no transaction can hold`]
    : [];
}

/** What was compared with the base. */
function coverageOfBase({ base, merged, replayed }: Outcome): Coverage {
  const withoutHistory = (reason: string): string =>
    `whether a merged migration was edited or removed, since ${reason}`;
  if (typeof base === 'string') return { checked: [], unchecked: [withoutHistory(base)] };
  if (!merged?.mergedIds.size)
    return { checked: [], unchecked: [withoutHistory(`${base.ref} has none in this folder`)] };
  const deploy = `a deploy onto a database that has the migrations of ${base.ref}`;
  const { deployed } = replayed ?? {};
  return {
    checked: [
      `${count(merged.mergedIds.size, 'merged migration')} against ${base.ref}`,
      ...(deployed && !deployed.obstacle ? [deploy] : []),
    ],
    unchecked: deployed?.obstacle ? [`${deploy}, since ${deployed.obstacle}`] : [],
  };
}

export function coverageOf(outcome: Outcome, config: Config): Coverage {
  const { evidence, replayed } = outcome;
  const ofBase = coverageOfBase(outcome);
  const extensions = [...(replayed?.extensions ?? [])];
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
      ...ofBase.checked,
      ...(evidence.length > 0 ? [`${count(evidence.length, 'migration')} by the rules of lint`] : []),
      ...(ups > 0
        ? [`${count(ups, 'up')} and ${count(downs, 'down')} on a scratch database, with what each up blocks`]
        : []),
      ...(onRows > 0 ? [`${count(onRows, 'migration')} on sample rows`] : []),
      ...(replayed?.schemaFaults ? compared : []),
    ],
    unchecked: [
      ...ofBase.unchecked,
      ...(extensions.length > 0 ? [`the statements about ${listed(extensions)}, which only the platform has`] : []),
      ...evidence.flatMap((each) => [...gapsIn(each), ...doubtsOfTool(each, config)]),
      ...(notRun.length > 0 ? [`${listed(notRun)} on a database, ${cause}`] : []),
      ...(replayed?.schemaFaults ? [] : compared.map((each) => `${each}, ${cause}`)),
    ],
  };
}
