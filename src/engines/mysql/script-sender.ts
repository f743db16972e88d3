import { assignmentsOf } from '../../sql/dialects/mysql-set.js';
import type { Statement } from '../../sql/script.js';
import type { ConnectOptions, TableRef } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { type Client, type PacketFailure, sendPacket, translate } from './driver.js';
import { readsRowCount, withRowCount } from './row-count.js';
import type { Server } from './session.js';
import { SHOW_WARNINGS, type Warnings } from './warnings.js';
import { wireForm } from './wire-form.js';

/** The server answers a packet that is too large by closing the connection. */
export function assertFits(packet: readonly string[], statement: Statement, { largestPacket }: Server): void {
  if (packet.reduce((sum, text) => sum + text.length * 3 + 2, 0) < largestPacket) return;
  const size = packet.reduce((sum, text) => sum + Buffer.byteLength(text) + 2, 0);
  if (size <= largestPacket) return;
  const error = new DatabaseError(
    `This statement takes ${size} bytes, and the server's max_allowed_packet is ${largestPacket}.`,
    'other',
  );
  throw Object.assign(error.at(statement), { unparsed: true, hint: 'Raise that setting, or split the statement.' });
}

/** The contents of a packet for a standalone statement, in their order. */
interface StandalonePacket {
  opening: readonly string[];
  setUp: readonly Statement[];
  head: readonly string[];
  statement: Statement;
  tail: readonly string[];
}

/** Whether statements that only set up the connection can share a packet with the standalone one that follows them. */
export function canSharePacket(setUp: readonly Statement[], standalone: Statement, { largestPacket }: Server): boolean {
  const all = [...setUp, standalone];
  // A setting could change how the rest of the packet is read, or what our statements in it may do.
  const setsNoSetting = (each: Statement): boolean =>
    each.verb === 'SET' ? assignmentsOf(each).every(({ scope }) => scope === 'user') : each.verb !== 'USE';
  // Our own statements, and characters of several bytes, make a packet longer than the script's statements.
  const size = all.reduce((sum, { text }) => sum + text.length + 100, 0);
  return size < largestPacket / 12 && setUp.every(setsNoSetting) && !all.some(readsRowCount);
}

/** Puts a script's statements into packets, reports their warnings, and keeps count of the rows that they change. */
export class ScriptSender {
  /** How many rows the script's latest statement changed, or -1 if it gave rows. After a resume, that is not known. */
  rowCount: number | undefined = 0;

  constructor(
    private readonly server: Server,
    private readonly options: ConnectOptions,
    private readonly warnings: Warnings,
  ) {}

  private wireForm(statement: Statement, ownTables: readonly TableRef[]): ReturnType<typeof wireForm> {
    return wireForm(withRowCount(statement, this.rowCount), ownTables, this.server, this.options);
  }

  /** `index` is that of the result of the last of the script's statements. */
  private async send(
    client: Client,
    packet: readonly string[],
    index: number,
    onWarnings: Parameters<typeof sendPacket>[2],
  ): Promise<PacketFailure | undefined> {
    await this.warnings.list(client);
    let changed = -1;
    const failure = await sendPacket(client, packet, onWarnings, (at, rows) => {
      if (at === index) changed = rows;
    });
    // A statement that is tried again must get the same count.
    if (!failure) this.rowCount = changed;
    return failure;
  }

  async sendBatch(client: Client, batch: readonly Statement[], ownTables: readonly TableRef[]): Promise<void> {
    const last = batch.at(-1) as Statement;
    let [isListed, lastIndex] = [false, 0];
    const packet = batch.flatMap((statement, i) => {
      const [before, text, after] = this.wireForm(statement, ownTables);
      // The warnings of the packet's last statement are asked for later, and only if there are any.
      isListed = statement !== last || after.length > 0;
      lastIndex = i + before.length;
      return [...before, text, ...(isListed ? [SHOW_WARNINGS] : []), ...after];
    });
    assertFits(packet, last, this.server);
    const failure = await this.send(client, packet, lastIndex, (index, count, listed) => {
      const statement = batch[index] ?? last;
      if (statement === last && !isListed) this.warnings.defer(last, count);
      else this.warnings.report(statement, count, listed);
    });
    if (failure) throw await translate(client, failure.cause, batch[failure.results.length] ?? last);
  }

  /**
   * Sends one statement in a packet with statements of ours before and after it. The script's statements `setUp` go
   * first of all. A failure lists only the results from `head` on, and names the one of `setUp` that failed, if one did.
   */
  async sendBetween(
    client: Client,
    { opening, setUp, head, statement, tail }: StandalonePacket,
    ownTables: readonly TableRef[],
  ): Promise<(PacketFailure & { inSetUp?: Statement }) | undefined> {
    const packet = [...opening];
    /** The script's statements by the index of their results. Every statement but a SHOW WARNINGS has one result. */
    const byResult = new Map<number, Statement>();
    const add = (each: Statement): number => {
      const [leaders, text, followers] = this.wireForm(each, ownTables);
      const index = packet.length + leaders.length - byResult.size;
      packet.push(...leaders, text, SHOW_WARNINGS, ...followers);
      byResult.set(index, each);
      return index;
    };
    for (const each of setUp) add(each);
    const headIndex = packet.length - byResult.size;
    packet.push(...head);
    const ownIndex = add(statement);
    packet.push(...tail);
    assertFits(packet, statement, this.server);
    const failure = await this.send(client, packet, ownIndex, (index, count, listed) => {
      if (byResult.has(index) || listed.length > 0)
        this.warnings.report(byResult.get(index) ?? statement, count, listed);
    });
    if (!failure) return undefined;
    const at = failure.results.length;
    const inSetUp = at < headIndex ? ([...byResult].findLast(([index]) => index <= at)?.[1] ?? setUp[0]) : undefined;
    return { ...failure, results: failure.results.slice(headIndex), inSetUp };
  }
}
