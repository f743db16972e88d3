import type { Database } from './driver.js';

function modeOf(db: Database): unknown {
  return db.pragma('main.journal_mode', { simple: true });
}

/**
 * Makes sure that a failure or a kill can be rolled back, which the modes OFF and MEMORY do not allow. Only WAL is
 * stored in the file, so among the other modes the choice changes no result. PERSIST reuses the journal file, which is
 * as safe as making a new one for each transaction and much faster. Says whether an unsafe mode was replaced.
 */
export function keepJournal(db: Database): boolean {
  const mode = modeOf(db);
  if (mode !== 'wal' && mode !== 'persist') db.pragma('main.journal_mode = PERSIST');
  return mode === 'off' || mode === 'memory';
}

/** Closes the database, and removes the journal file that PERSIST leaves beside it. */
export function closeWithoutJournal(db: Database): void {
  try {
    if (db.open && modeOf(db) === 'persist') db.pragma('main.journal_mode = DELETE');
  } finally {
    db.close();
  }
}
