// A proxy on loopback that stands for a network: it counts round trips and connections, and can make each take longer.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Starts a proxy to the database of `url`, and gives the URL that leads through it. A round trip begins when a client
 * sends after the server has, and opening a connection takes one too.
 */
export async function startCountingProxy(url, delayMs = 0) {
  const target = new URL(url);
  const counts = { trips: 0, connections: 0 };
  const sockets = new Set();
  const proxy = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    counts.connections++;
    counts.trips++;
    let isClientsTurn = true;
    let sent = sleep(delayMs);
    const opened = sent;
    const inOrder = (send) => {
      const due = opened.then(() => delayMs > 0 && sleep(delayMs));
      sent = Promise.all([sent, due]).then(send);
    };
    client.on('data', (bytes) => {
      if (isClientsTurn) counts.trips++;
      isClientsTurn = false;
      inOrder(() => server.write(bytes));
    });
    client.on('close', () => inOrder(() => server.end()));
    opened.then(() => {
      server.on('data', () => (isClientsTurn = true)).pipe(client);
    });
    server.on('error', () => client.destroy());
    client.on('error', () => {});
    for (const socket of [client, server]) sockets.add(socket.on('close', () => sockets.delete(socket)));
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  return {
    url: Object.assign(new URL(url), { hostname: '127.0.0.1', port: proxy.address().port }).href,
    counts,
    close() {
      for (const socket of sockets) socket.destroy();
      proxy.close();
    },
  };
}
