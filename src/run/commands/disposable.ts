import type { Config } from '../../config/settings.js';
import { describeAddress, isFile, isLocal } from '../../engines/address.js';
import { MilepostError } from '../../errors.js';
import type { Context } from '../context.js';

/** Why the settings do not let a command for development work on this database, if they do not. */
function objectionIn(config: Config): { reason: string; remedy?: string } | undefined {
  const { connection, protectedNodeEnv } = config;
  const name = describeAddress(connection);
  if (config.protected) return { reason: `${name} is protected` };
  if (protectedNodeEnv !== undefined)
    return {
      reason: `NODE_ENV names the protected environment "${protectedNodeEnv}"`,
      remedy: `If ${name} is for development, choose its environment with --env or MIGRATE_ENV.`,
    };
  if (config.disposable || isFile(connection) || isLocal(connection)) return undefined;
  return {
    reason: `${name} is not on this machine`,
    remedy:
      'If its data may be lost, set `disposable: true` beside the `connection` that names this server. Beside another one, it does not count.',
  };
}

export function isDisposable({ config }: Context): boolean {
  return objectionIn(config) === undefined;
}

/** Refuses a command that is meant for development on a database that may be more than that. */
export function assertDisposable({ config }: Context, command: string): void {
  const objection = objectionIn(config);
  if (!objection) return;
  throw new MilepostError('NOT_DISPOSABLE', `${objection.reason}, and \`${command}\` is only for development.`, {
    hint: `Nothing was changed. ${objection.remedy ?? ''}`.trim(),
  });
}
