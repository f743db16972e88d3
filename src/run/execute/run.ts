import type { Preparation } from '../../engines/connection.js';
import type { Database } from '../history/database.js';
import type { Step } from '../plan/step.js';
import type { DbFactory } from './channel.js';
import type { Recorder } from './recorder.js';

/** A database on which this runner may run migrations. */
export interface Run extends Database {
  createDb: DbFactory;
}

/** A step that is under way. */
export interface ActiveStep {
  run: Run;
  step: Step;
  recorder: Recorder;
  /** What the engine found when it prepared the connection for this step. */
  preparation: Preparation;
}
