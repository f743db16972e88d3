import type { Statement } from '../../sql/script.js';
import type { ConnectOptions, TableRef } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { type Client, type PacketFailure, sendPacket, translate } from './driver.js';
import { withRowCount } from './row-count.js';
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

  /** Sends one statement in a packet with statements of ours before and after it. */
  sendBetween(
    client: Client,
    head: readonly string[],
    statement: Statement,
    tail: readonly string[],
    ownTables: readonly TableRef[],
  ): Promise<PacketFailure | undefined> {
    const [leaders, text, followers] = this.wireForm(statement, ownTables);
    const packet = [...head, ...leaders, text, SHOW_WARNINGS, ...followers, ...tail];
    const own = head.length + leaders.length;
    assertFits(packet, statement, this.server);
    return this.send(client, packet, own, (index, count, listed) => {
      if (index === own || listed.length > 0) this.warnings.report(statement, count, listed);
    });
  }
}
