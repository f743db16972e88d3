export type Severity = 'error' | 'warning' | 'off';

/**
 * Each rule with its usual severity: an error where data is lost or running code breaks, a warning where traffic waits.
 */
export const LINT_RULES = {
  'drop-table': 'error',
  'drop-column': 'error',
  truncate: 'error',
  'rename-table': 'error',
  'rename-column': 'error',
  'not-null-without-default': 'error',
  'missing-where': 'error',
  'type-change': 'warning',
  'volatile-default': 'warning',
  'blocking-index': 'warning',
  'blocking-foreign-key': 'warning',
  'blocking-check': 'warning',
  'set-not-null': 'warning',
  'work-under-lock': 'warning',
  'mixed-schema-and-data': 'warning',
} as const satisfies Record<string, Severity>;

/** The rules that only `check` applies, since they need git or a replay. */
const CHECK_RULES = {
  'edited-migration': 'error',
  'missing-migration': 'error',
  'out-of-order': 'warning',
  'never-runs': 'warning',
  'up-failed': 'error',
  'down-failed': 'error',
  'down-differs': 'error',
  'fails-on-rows': 'error',
  'data-loss': 'error',
  'fails-on-rare-value': 'warning',
  'down-fails-on-new-rows': 'warning',
  blocking: 'warning',
  'schema-file': 'error',
  'schema-dump': 'error',
} as const satisfies Record<string, Severity>;

export const RULES = { ...LINT_RULES, ...CHECK_RULES };

/** The rules that guess what `rehearse` observes. */
export const ABOUT_BLOCKING = [
  'type-change',
  'volatile-default',
  'blocking-index',
  'blocking-foreign-key',
  'blocking-check',
  'set-not-null',
  'work-under-lock',
];

export type RuleName = keyof typeof RULES;

export interface Finding {
  id: string;
  file: string;
  /** Null where a module builds its SQL in a way that hides the line. */
  line: number | null;
  rule: string;
  severity: 'error' | 'warning';
  message: string;
}
