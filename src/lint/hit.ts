import type { RuleName } from '../config/lint-rules.js';

/** A rule that has fired. The message gives the reason, and then the safe way. */
export interface Hit {
  rule: RuleName;
  message: string;
  /** Where in the statement. */
  position?: number;
  /** The first release passed this case, so it fails no check even where the rule is set to `error`. */
  isOnlyWarning?: boolean;
}
