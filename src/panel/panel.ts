import { asMilepostError } from '../errors.js';
import type { StatusOptions, StatusResult } from '../run/commands/status.js';
import { documentOf } from './document.js';
import { html } from './html.js';

/** As much of Node's request and response as the panel uses. Express's are the same objects. */
type PanelHandler = (
  request: { method?: string | undefined },
  response: { writeHead(status: number, headers: Record<string, string>): unknown; end(body?: string): unknown },
) => Promise<void>;

const HEADERS = {
  'Content-Type': 'text/html; charset=utf-8',
  'Cache-Control': 'no-store',
  'X-Content-Type-Options': 'nosniff',
};

/**
 * A request handler that serves the status page at whatever path it is given. It only reads, and has no login of its
 * own.
 */
export function createPanel(migrator: { status(options: StatusOptions): Promise<StatusResult> }): PanelHandler {
  let reading: Promise<[status: number, page: string]> | undefined;

  async function read(): Promise<[number, string]> {
    try {
      return [200, (await migrator.status({ html: true })).html ?? ''];
    } catch (cause) {
      const { message, hint, result } = asMilepostError(cause);
      const page = (result as StatusResult | undefined)?.html;
      return page
        ? [200, page]
        : [
            503,
            documentOf(
              'No status · Milepost',
              html`<h1 class="missing">No status</h1><p>${message}</p><p class="soft">${hint}</p>`,
            ),
          ];
    } finally {
      reading = undefined;
    }
  }

  return async ({ method }, response) => {
    if (method !== 'GET' && method !== 'HEAD') {
      response.writeHead(405, { Allow: 'GET, HEAD' });
      response.end();
      return;
    }
    // Requests that overlap share one reading, and so one connection.
    reading ??= read();
    const [status, page] = await reading;
    response.writeHead(status, HEADERS);
    response.end(method === 'GET' ? page : undefined);
  };
}
