/** What code can wait on. A request is one job with one callback, such as a file read, a lookup or a hash. */
export type ResourceKind = 'timer' | 'request' | 'compression' | 'connection' | 'child process' | 'worker';

/** The fields of Node's own objects that tell whether they are at work. Node has no public way to ask. */
export interface Resource {
  hasRef?(): boolean | undefined;
  _destroyed?: boolean;
  ondone?: unknown;
  oncomplete?: unknown;
  buffer?: unknown;
  fd?: number;
  /** The socket that an HTTP agent has taken from its pool. */
  handle?: Resource;
}

const KINDS: Record<string, ResourceKind> = {
  Timeout: 'timer',
  Immediate: 'timer',
  ZLIB: 'compression',
  TCPWRAP: 'connection',
  PIPEWRAP: 'connection',
  PROCESSWRAP: 'child process',
  WORKER: 'worker',
  QUERYWRAP: 'request',
};

/** The kind of a type of `node:async_hooks`. This is undefined for one that is not waited for. */
export function kindOf(type: string): ResourceKind | undefined {
  return KINDS[type] ?? (type.includes('REQ') ? 'request' : undefined);
}

/** Whether a resource may still call back. One that was `unref`ed does not count, as it does not for Node. */
export function isBusy(kind: ResourceKind, resource: Resource): boolean {
  // A synchronous call makes a request too, but one without a callback.
  if (kind === 'request') return typeof (resource.ondone ?? resource.oncomplete) === 'function';
  if (kind === 'compression') return Boolean(resource.buffer);
  const handle = resource.handle ?? resource;
  // The first console.log opens standard output, which stays open.
  return handle.hasRef?.() === true && !handle._destroyed && handle.fd !== 1 && handle.fd !== 2;
}
