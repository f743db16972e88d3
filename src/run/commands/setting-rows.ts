import { formatDuration } from '../../time/duration.js';
import type { InfoResult } from './info.js';

interface SettingRow {
  name: string;
  value: string;
  source: string;
}

const DURATIONS = ['lockWait', 'leaseTime', 'lockTimeout', 'statementTimeout'];

function shown(key: string, value: unknown): string {
  if (DURATIONS.includes(key)) return value === 0 && key !== 'lockWait' ? 'none' : formatDuration(Number(value));
  if (value === null || value === undefined) return '-';
  if (typeof value !== 'object' || Array.isArray(value)) return String(value);
  const parts = Object.entries(value).filter(([, part]) => part !== undefined);
  return parts.map(([name, part]) => `${name}: ${part}`).join(', ') || '-';
}

/** The result of `info` as text for people. */
export function settingRows(info: InfoResult): SettingRow[] {
  const { configFile, sources, server, markedProtected } = info;
  const row = (name: string, source = ''): SettingRow => ({ name, value: shown(name, info[name]), source });
  return [
    { name: 'configFile', value: configFile ?? 'none', source: '' },
    ...['environment', 'project'].filter((name) => info[name] !== null).map((name) => row(name)),
    ...Object.entries(sources).flatMap(([name, source]) =>
      name === 'connection' ? [row(name, source), row('connectionOptions')] : row(name, source),
    ),
    { name: 'server', value: server ? `${server.product} ${server.version}` : 'no answer', source: '' },
    ...(markedProtected === null ? [] : [row('markedProtected', 'the database')]),
  ];
}
