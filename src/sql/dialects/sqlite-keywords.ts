import { type Keywords, phrases } from '../keywords.js';

export const SQLITE_KEYWORDS: Keywords = {
  objects: phrases('TABLE, VIEW, INDEX, TRIGGER'),
  objectModifiers: phrases('TEMPORARY, TEMP, VIRTUAL, UNIQUE'),
  constraintStarts: phrases('CONSTRAINT, CHECK, UNIQUE, PRIMARY KEY, FOREIGN KEY'),
  clauseStarts: phrases(
    'CONSTRAINT, CHECK, UNIQUE, PRIMARY KEY, REFERENCES, NOT NULL, NULL, DEFAULT, GENERATED ALWAYS, AS, COLLATE, AUTOINCREMENT',
  ),
  constraintDrops: ['CONSTRAINT'],
  constraintRenames: [],
  redefinitions: [],
  columnSettings: [],
  partitionVerbs: [],
  tableSettings: [],
  methodClauses: [],
  writeModifiers: phrases('OR ROLLBACK, OR ABORT, OR REPLACE, OR FAIL, OR IGNORE'),
  maintenanceVerbs: phrases('REINDEX, ANALYZE'),
  maintenanceOptions: [],
  maintenanceObjects: {},
};
