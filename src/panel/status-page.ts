import { MilepostError, messageOf } from '../errors.js';
import type { Action } from '../migrations/migration.js';
import { settingsOf } from '../run/commands/info.js';
import { settingRows } from '../run/commands/setting-rows.js';
import { type MigrationStatus, type StatusResult, statusOf } from '../run/commands/status.js';
import type { Context } from '../run/context.js';
import type { Entry } from '../run/plan/entries.js';
import { type Inventory, withAnyInventory } from '../run/plan/inventory.js';
import { hidePasswords } from '../sql/passwords.js';
import { count, listed } from '../text/phrases.js';
import { hideSecrets } from '../text/secrets.js';
import { formatDuration } from '../time/duration.js';
import { wallClock } from '../time/zone.js';
import { documentOf } from './document.js';
import { type Html, html } from './html.js';

const LONGEST_SHOWN = 20_000;
const TITLES = new Map([
  [Infinity, 'Pending'],
  [0, 'Without a group'],
  [-1, 'Repeatable'],
]);

function sourceOf(action: Action): string {
  if (action.kind === 'code') return action.text;
  let text = '';
  for (const statement of action.statements) {
    if (text.length > LONGEST_SHOWN) break;
    text += `${hidePasswords({ ...statement, text: statement.text.slice(0, LONGEST_SHOWN) })};\n`;
  }
  return text.length > LONGEST_SHOWN
    ? `${text.slice(0, LONGEST_SHOWN)}\n… (the rest is in the file)`
    : text.trimEnd() || '(no statement)';
}

async function bodyOf({ source, database }: Inventory, { file, record }: Entry): Promise<Html> {
  if (!file) return html`<p class="soft">The file is missing.</p>`;
  const hide = (text: string): string => hideSecrets(text, database.config.connection);
  try {
    const migration = await source.loadOwn(file, record, database.connection.dialect);
    if (!migration) return html`<p class="soft">Only another tool can run this file.</p>`;
    const { up, down } = migration;
    const block = (action: Action): Html => html`<pre>${hide(sourceOf(action))}</pre>`;
    return html`<h3>Up</h3>${block(up)}<h3>Down</h3>${down ? block(down) : html`<p class="soft">None: a rollback stops here.</p>`}`;
  } catch (error) {
    return html`<p class="missing">${hide(messageOf(error))}</p>`;
  }
}

function rowOf(migration: MigrationStatus, body: Html, timeZone: string): Html {
  const { state, name, file, breakpoint, createdAt, committedAt, durationMs, progress } = migration;
  const time = (label: string, iso: string | null, after = ''): Html | null =>
    iso === null
      ? null
      : html`<span>${label} <time datetime="${iso}">${wallClock(new Date(iso), timeZone)}</time>${after} </span>`;
  return html`
<details><summary><span class="state ${state}">${state}${progress?.total ? ` ${progress.done}/${progress.total}` : ''} </span>
<span><b>${name}</b>${breakpoint && html` <span class="breakpoint">breakpoint</span>`} <code>${file}</code></span>
<span class="when">${time('ran', committedAt, durationMs === null ? '' : ` in ${formatDuration(durationMs)}`)}${time('written', createdAt)}</span></summary>
<div>${body}</div></details>`;
}

function headlineOf({ pending, migrations }: StatusResult): { text: string; state: string } {
  const troubles = ['partial', 'modified', 'missing'].flatMap((state) => {
    const n = migrations.filter((migration) => migration.state === state).length;
    return n > 0 ? `${n} ${state}` : [];
  });
  const behind = pending > 0 ? [`${count(pending, 'migration')} behind`] : [];
  const text = listed([...behind, ...troubles]) || (migrations.length > 0 ? 'Up to date' : 'No migrations yet');
  return { text, state: troubles.length > 0 ? 'missing' : pending > 0 ? 'pending' : 'committed' };
}

async function pageOf(inventory: Inventory, status: StatusResult): Promise<string> {
  const { config, connection } = inventory.database;
  const entries = [...inventory.entries, ...inventory.repeatables];
  const groups = new Map<number, Html[]>();
  for (const [i, migration] of status.migrations.entries()) {
    const key = migration.state === 'pending' ? Infinity : migration.repeatable ? -1 : (migration.group ?? 0);
    const rows = groups.get(key) ?? [];
    groups.set(key, rows);
    rows.push(rowOf(migration, await bodyOf(inventory, entries[i] as Entry), config.timezone));
  }
  const sections = [...groups]
    .sort(([a], [b]) => b - a)
    .map(
      ([key, rows]) => html`
<section class="group"><h2>${TITLES.get(key) ?? `Group ${key}`} <span>· ${count(rows.length, 'migration')}</span></h2>${rows}</section>`,
    );
  const info = {
    ...settingsOf(config),
    server: { engine: connection.dialect.name, product: connection.product, version: connection.version },
  };
  const settings = settingRows(info).filter(({ value }) => value !== '-');
  const headline = headlineOf(status);
  return documentOf(
    `${headline.text} · Milepost`,
    html`
<header><p class="soft">${[config.environment, config.project, info.connection].filter(Boolean).join(' · ')}</p>
<h1 class="${headline.state}">${headline.text}</h1>
<p class="soft">As of ${wallClock(new Date(), config.timezone)}. Times are in ${config.timezone}.</p></header>
<label>Filter <input type="search" placeholder="Name, state or SQL" autocomplete="off"></label>
<output class="soft"></output>${sections}
<section><h2>Settings</h2><dl>${settings.map(({ name, value, source }) => html`<dt>${name}</dt><dd>${value}${source && source !== 'default' && html` <span class="soft">from ${source}</span>`}</dd>`)}</dl></section>
`,
  );
}

/** The status together with its page. A file that cannot be loaded is still an error, whose result has both. */
export function statusPage(context: Context): Promise<StatusResult> {
  return withAnyInventory(
    context,
    async (inventory) => {
      const withPage = async (status: StatusResult): Promise<StatusResult> => ({
        ...status,
        html: await pageOf(inventory, status),
      });
      return statusOf(inventory).then(withPage, async (error) => {
        if (error instanceof MilepostError && error.result) error.result = await withPage(error.result as StatusResult);
        throw error;
      });
    },
    'as-missing',
  );
}
