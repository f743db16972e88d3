import type { Finding } from '../config/lint-rules.js';
import type { Paint } from './paint.js';
import { oneLine } from './terminal.js';

export function findingText({ file, line, rule, severity, message }: Finding, paint: Paint): string {
  return `${oneLine(file)}${line === null ? '' : `:${line}`} ${paint[severity === 'error' ? 'red' : 'yellow'](severity)} ${rule}\n  ${oneLine(message)}`;
}
