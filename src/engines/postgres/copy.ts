import { pipeline } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import type { Statement } from '../../sql/script.js';
import { blame, type Client } from './driver.js';

const CHUNK = 1 << 18;

function* chunksOf(data: string): Generator<Buffer> {
  for (let at = 0; at < data.length; ) {
    // A chunk must not end between the two halves of a surrogate pair.
    const end = at + CHUNK + ((data.codePointAt(at + CHUNK - 1) ?? 0) > 0xffff ? 1 : 0);
    yield Buffer.from(data.slice(at, end));
    at = end;
  }
}

/** Runs `COPY … FROM stdin` with the rows that follow it in the script. */
export async function copyIn(client: Client, statement: Statement): Promise<void> {
  try {
    await pipeline(chunksOf(statement.data ?? ''), client.query(copyFrom(statement.text)));
  } catch (cause) {
    throw blame(cause, [statement], 0);
  }
}
