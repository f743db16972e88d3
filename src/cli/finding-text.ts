import type { Finding } from '../config/lint-rules.js';
import type { Paint } from './paint.js';
import { oneLine } from './terminal.js';

export function findingText({ file, line, rule, severity, message }: Omit<Finding, 'id'>, paint: Paint): string {
  const head = `${oneLine(file)}${line === null ? '' : `:${line}`} ${paint[severity === 'error' ? 'red' : 'yellow'](severity)} ${rule}`;
  return [head, ...message.split('\n').map(oneLine)].join('\n  ');
}
