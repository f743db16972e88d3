interface IdleConnection {
  /** Two connections with the same key can stand in for each other. */
  key: string;
  client: unknown;
  end(): Promise<void>;
}

/**
 * Clean connections that one project passes on to the next, which spares the server a process and its cold caches. Each
 * request for one either takes an idle connection or closes one, so there are never more than the projects that run at
 * a time.
 */
export class IdleConnections {
  private readonly idle: IdleConnection[] = [];
  private closed = false;

  async take<T>(key: string): Promise<T | undefined> {
    const spare = this.idle.pop();
    if (spare?.key === key) return spare.client as T;
    await spare?.end();
    return undefined;
  }

  give(spare: IdleConnection): void {
    if (this.closed) void spare.end();
    else this.idle.push(spare);
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all(this.idle.splice(0).map((spare) => spare.end()));
  }
}
