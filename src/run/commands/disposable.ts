import { describeAddress, isFile, isLocal } from '../../engines/address.js';
import { MilepostError } from '../../errors.js';
import type { Context } from '../context.js';

/** Refuses a command that is meant for development on a database that may be more than that. */
export function assertDisposable({ config }: Context, command: string): void {
  const { connection } = config;
  const name = describeAddress(connection);
  if (config.protected)
    throw new MilepostError('NOT_DISPOSABLE', `${name} is protected, and \`${command}\` is only for development.`, {
      hint: 'Nothing was changed.',
    });
  if (config.protectedNodeEnv !== undefined)
    throw new MilepostError(
      'NOT_DISPOSABLE',
      `NODE_ENV names the protected environment "${config.protectedNodeEnv}", and \`${command}\` is only for development.`,
      { hint: `Nothing was changed. If ${name} is for development, choose its environment with --env or MIGRATE_ENV.` },
    );
  if (config.disposable || isFile(connection) || isLocal(connection)) return;
  throw new MilepostError(
    'NOT_DISPOSABLE',
    `${name} is not on this machine, and \`${command}\` is only for development.`,
    {
      hint: 'Nothing was changed. If its data may be lost, set `disposable: true` beside the `connection` that names this server. Beside another one, it does not count.',
    },
  );
}
