import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** Listens on loopback, or on the socket at `path`, until the test ends. `sockets` holds all that have connected. */
export async function listen(serve, path = undefined) {
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    Promise.resolve(serve(socket)).catch(() => socket.destroy());
  });
  await once(server.listen(path ?? { port: 0, host: '127.0.0.1' }), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { port: server.address().port, sockets };
}

/** Passes everything on in both directions. */
export function relay(a, b) {
  a.on('error', () => b.destroy()).pipe(b);
  b.on('error', () => a.destroy()).pipe(a);
}
